"""Arrow arrays from and to NumPy.

PyArrow's own converters import pandas, which would add 0.2 s to every start on one EPYC core.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa


def pooled(count: int, dtype: np.dtype | type = np.uint8) -> np.ndarray:
    """As `np.empty`, from Arrow's pool. `malloc` hands megabytes back, and each page then faults anew."""
    return np.frombuffer(pa.allocate_buffer(count * np.dtype(dtype).itemsize), dtype)


def numbers(values: np.ndarray, missing: np.ndarray | None = None) -> pa.Array:
    """NaN, or wherever `missing` is set, becomes null."""
    values = np.ascontiguousarray(values)
    if missing is None and values.dtype.kind == "f":
        missing = np.isnan(values)
    valid = None if missing is None else pa.py_buffer(np.packbits(~missing, bitorder="little"))
    return pa.Array.from_buffers(
        pa.from_numpy_dtype(values.dtype), len(values), [valid, pa.py_buffer(values)]
    )


def texts(values: Sequence[str]) -> pa.Array:
    encoded = [value.encode() for value in values]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    return pa.StringArray.from_buffers(len(encoded), pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded)))


def text(value: str) -> pa.Scalar:
    return texts([value])[0]


def labels(names: Sequence[str], codes: np.ndarray) -> pa.Array:
    """`names[code]` for each code; a negative code gives null."""
    return texts(names).take(numbers(codes.astype(np.int64), codes < 0))


def to_numpy(array: pa.Array, dtype: type) -> np.ndarray:
    """A read-only view of a numeric array of that type. Nulls hold anything."""
    if not len(array):
        return np.empty(0, dtype)
    return np.frombuffer(array.buffers()[1], dtype, array.offset + len(array))[array.offset :]
