"""Writes a scan's full matrix as a Zarr group that `xarray.open_zarr` opens, a tile at a time."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

CHUNK_CELLS = 1 << 18
CHUNK_COLUMNS = 512


class MatrixWriter:
    """It pickles, and writing a tile again does no harm, so a resumed run goes on with the same store.

    `dimensions` gives the names and sizes of the rows and the columns, and `variables` the type of each
    array. Cells that are never written hold NaN, or 0 in an integer array.
    """

    def __init__(self, path: Path, dimensions: Mapping[str, int], variables: Mapping[str, type]) -> None:
        self.path, self.dimensions, self.variables = path, dict(dimensions), dict(variables)
        self._created = False

    def write(
        self, rows: range | np.ndarray, columns: range | np.ndarray, values: Mapping[str, np.ndarray]
    ) -> None:
        """Store a (rows, columns) array for some or all of the variables."""
        group = self._group()
        for name, block in values.items():
            group[name].oindex[_index(rows), _index(columns)] = block

    def finish(self, labels: Mapping[str, Sequence[str]]) -> None:
        """Name the rows and columns: `labels` has the IDs along each dimension."""
        import zarr

        group = self._group()
        for name, ids in labels.items():
            array = group.create_array(
                name, shape=len(ids), chunks=(CHUNK_CELLS,), dtype=str, dimension_names=[name], overwrite=True
            )
            array[:] = np.array(ids, object)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Consolidated metadata")  # xarray warns if there is none.
            zarr.consolidate_metadata(self.path)

    def _group(self) -> Any:
        import zarr
        from zarr.codecs import BloscCodec

        if self._created:
            return zarr.open_group(self.path, mode="r+", use_consolidated=False)
        group = zarr.open_group(self.path, mode="w")
        rows, columns = shape = tuple(self.dimensions.values())
        width = min(columns, CHUNK_COLUMNS)
        for name, dtype in self.variables.items():
            group.create_array(
                name,
                shape=shape,
                chunks=(min(rows, CHUNK_CELLS // width), width),
                dtype=np.dtype(dtype),
                fill_value=np.nan if np.dtype(dtype).kind == "f" else 0,
                compressors=BloscCodec(cname="lz4", clevel=1, shuffle="shuffle"),
                dimension_names=list(self.dimensions),
            )
        self._created = True
        return group


def _index(places: range | np.ndarray) -> slice | np.ndarray:
    """Zarr is much quicker with slices."""
    if len(places) and (isinstance(places, range) or (np.diff(places) == 1).all()):
        return slice(int(places[0]), int(places[-1]) + 1)
    return np.asarray(places, np.int64)
