"""`pca`: the top eigenvectors of the genetic relationship matrix, Z'Z / variants.

With few samples the matrix is that of `kinship`. With many it is never formed: Lanczos iteration needs
only its product with a vector, which takes a pass each. The tiles depend on the data's shape alone, because
they decide how the sums round.
"""

import inspect
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from chunkstat import arrow
from chunkstat.analyses.linear_fits import CrossProducts
from chunkstat.engine.estimate import Estimate, Plan, estimate
from chunkstat.engine.executor import Executor, Parts, Summary
from chunkstat.engine.tiles import Tile, Tiling
from chunkstat.errors import InputError
from chunkstat.io.genotypes.interface import BLOCK_BYTES, empty_block, row_bytes, split
from chunkstat.kernels.counting import aligned
from chunkstat.kernels.linear.products import LANES, MISSING, ORIGIN, SQUARES, SUM
from chunkstat.kernels.linear.relationship import (
    BATCH,
    GROUP,
    KEYS,
    LINE,
    TABLES,
    add_relationship_product,
    in_sample_order,
)
from chunkstat.models.relationship_matrix import (
    Standardised,
    dense_sum,
    estimate_sum,
    require_allele_counts,
    task_bytes,
)
from chunkstat.options.regressions import PcaOptions
from chunkstat.pipeline.analysis import analysis
from chunkstat.results.result import Result
from chunkstat.study.loading import load_study
from chunkstat.study.selection import Selection

DENSE_SAMPLES = 2500  # About where the two ways take equally long.
DENSE_CELLS = 1 << 20  # Standardised at a time.
USUAL_PASSES = 200  # Of Lanczos iteration, for a dry run.
TILE_CALLS = 1 << 25  # Fewer in a tile would not repay its task. A dosage costs as much as 16 calls.
HELD_BYTES = 400_000_000  # Packed calls up to this size are read once, if the budget has room.


@dataclass
class _Total(Summary):
    product: Any = 0.0  # Z'Z, or Z'Z times a vector.
    varying: int = 0
    trace: float = 0.0

    def add(self, tile: Tile, part: "_Total") -> None:
        self.product += part.product
        self.varying += part.varying
        self.trace += part.trace


def run(options: PcaOptions) -> Result | Plan:
    with analysis("pca", options) as run:
        study = load_study(options, run.executor, traits=None, tables=False)
        selection, count = study.selection, options.components
        n, name = selection.n_samples, selection.genotypes.name
        require_allele_counts(selection)
        if count > (most := min(n - 1, selection.n_variants)):
            raise InputError(
                f"--components {count}: {n:,} samples and {selection.n_variants:,} variants allow {most:,}"
            )
        dense = n <= max(DENSE_SAMPLES, 2 * _krylov_size(count))
        solver = (_Whole if dense else _Iterated)(run.executor, selection, count)
        if options.dry_run:
            return run.plan(study, [solver.estimate()])
        run.begin(study)
        values, vectors, total = solver.solve()
        values, vectors = values[::-1], vectors.T[::-1]
        if (rank := np.count_nonzero(values > 1e-10 * values[0])) < count:
            raise InputError(f"--components {count}: the genotypes in {name} have only {rank:,}")
        run.lap("scan")

        samples = study.samples
        table: dict[str, Any] = {"FID": arrow.texts(samples.family)} if samples.family else {}
        table["IID"] = arrow.texts(samples.id)
        for number, vector in enumerate(vectors, 1):
            largest = np.argmax(np.abs(vector) >= (1 - 1e-6) * np.abs(vector).max())  # The first, if tied.
            table[f"PC{number}"] = vector * np.sign(vector[largest])
        run.folder.write("results", [table])
        findings = {
            "components": count,
            "eigenvalues": values / total.varying,
            "variance_explained": values / total.trace,
            "monomorphic_variants": selection.n_variants - total.varying,
        }
        return run.finish(study, findings)


def _krylov_size(count: int) -> int:
    return max(3 * count, count + 30)


def _rows_standardised(n: int) -> int:
    return 1 << max(0, min(1024, DENSE_CELLS // n).bit_length() - 1)


def _tile_length(selection: Selection) -> int:
    """The variants in each of up to eight like tiles, or of more where those would be long."""
    calls, n, variants = selection.kind == "calls", selection.n_samples, selection.n_variants
    shortest = max(1, n * variants * (1 if calls else 16) // TILE_CALLS)
    tiles = max(1 << min(3, shortest.bit_length() - 1), n * variants // (8 * TILE_CALLS))
    step = GROUP if calls else _rows_standardised(n)
    return max(1024, -(-variants // (tiles * step)) * step)


def _resident(selection: Selection, count: int) -> int:
    n = selection.n_samples
    return 200 * n + 112 * selection.genotypes.n_variants + 8 * n * 2 * _krylov_size(count)


def _require_varying(selection: Selection, count: int, varying: int) -> None:
    if varying < count:
        raise InputError(
            f"--components {count}: only {varying:,} variants of {selection.genotypes.name} vary"
        )


class _Whole:
    def __init__(self, executor: Executor, selection: Selection, count: int) -> None:
        self.executor, self.selection, self.count = executor, selection, count
        resident = _resident(selection, count) + 3 * 8 * selection.n_samples**2
        executor.fit(lambda _: task_bytes(selection), 1, 1, resident)

    def estimate(self) -> Estimate:
        return estimate_sum(self.selection)

    def solve(self) -> tuple[np.ndarray, np.ndarray, _Total]:
        from scipy.linalg import eigh

        z, n = Standardised.of(self.selection, self.executor)[0], self.selection.n_samples
        _require_varying(self.selection, self.count, len(z.means))
        matrix = dense_sum(z, self.executor)
        values, vectors = eigh(matrix, subset_by_index=(n - self.count, n - 1), check_finite=False)
        return values, vectors, _Total(matrix, len(z.means), float(np.trace(matrix)))


class _Iterated:
    def __init__(self, executor: Executor, selection: Selection, count: int) -> None:
        self.executor, self.selection, self.count = executor, selection, count
        n, calls = selection.n_samples, selection.kind == "calls"
        row, self.length = row_bytes(selection.kind, n), _tile_length(selection)
        wanted = max(selection.genotypes.chunk_variants, BLOCK_BYTES // row, GROUP)
        self.block = executor.fit(
            lambda size: 4 * size * (row + 200) + 40 * n + 24 * max(DENSE_CELLS, n) + 2 * BLOCK_BYTES,
            1 << (min(self.length, wanted) - 1).bit_length(),
            GROUP if calls else _rows_standardised(n),
            _resident(selection, count) + 16 * n,
        )
        size = row * selection.n_variants
        self.hold = calls and not executor.cluster and size <= HELD_BYTES and executor.leftover(1, size) == 1

    def estimate(self) -> Estimate:
        selection, means = self.selection, np.ones(self.selection.n_variants) * self.selection.ploidy / 2
        compute = (
            partial(_multiply_calls, _Calls(selection, means))
            if selection.kind == "calls"
            else partial(_multiply, Standardised(selection, means))
        )
        compute = partial(compute, self.block, np.ones(selection.n_samples), _hint=None)
        return estimate("Relating", compute, self._tiling(selection), USUAL_PASSES)

    def solve(self) -> tuple[np.ndarray, np.ndarray, _Total]:
        selection = self.selection
        if selection.kind == "calls":
            calls, known = self._calls()
            compute, tiling = partial(_multiply_calls, calls), self._tiling(selection)
        else:
            z, known = Standardised.of(selection, self.executor)[0], _Total()
            compute, tiling = partial(_multiply, z), self._tiling(z.selection)

        def multiply(vector: np.ndarray) -> _Total:
            total = self.executor.run(
                "Relating", partial(compute, self.block, vector), tiling, replace(known)
            )
            _require_varying(selection, self.count, total.varying)
            return total

        return _lanczos(multiply, selection.n_samples, self.count)

    def _calls(self) -> tuple["_Calls", _Total]:
        """With what is known of Z'Z before any product."""
        selection = self.selection
        describe = partial(_describe_calls, selection, self.block)
        parts = self.executor.run("Standardising", describe, self._tiling(selection), Parts()).parts
        means, spreads = np.concatenate(parts, axis=1)
        trace = float(np.sum(spreads * _weights(means, selection.ploidy)))
        held = None
        if self.hold:
            held = empty_block("calls", selection.n_variants, selection.n_samples)
            for part in split(range(selection.n_variants), self.block):
                held[part.start : part.stop] = selection.calls(part)
        return _Calls(selection, means, held), _Total(0.0, int(np.count_nonzero(means)), trace)

    def _tiling(self, selection: Selection) -> Tiling:
        return Tiling([(range(selection.n_variants),)], (self.length,), unit="variants")


def _lanczos(multiply: Any, n: int, count: int) -> tuple[np.ndarray, np.ndarray, _Total]:
    from scipy.sparse.linalg import LinearOperator, eigsh

    total = multiply(np.random.default_rng(0).standard_normal(n))
    operator = LinearOperator(
        (n, n), lambda vector: multiply(vector.ravel().copy()).product, dtype=np.float64
    )
    seeded = {"rng": 0} if "rng" in inspect.signature(eigsh).parameters else {}  # For restarts.
    settings = {"which": "LA", "v0": total.product, "ncv": _krylov_size(count), "tol": 1e-10, **seeded}
    values, vectors = eigsh(operator, count, **settings)
    return values, vectors, total


def _multiply(z: Standardised, block: int, vector: np.ndarray, tile: Tile, _hint: None) -> _Total:
    """A tile's share of Z'Z times a vector."""
    total, rows = _Total(), _rows_standardised(len(vector))
    for part in split(tile[0], block):
        for piece in z.pieces(part, rows):
            total.add(tile, _Total(piece.T @ (piece @ vector), len(piece), float(np.vdot(piece, piece))))
    return total


@dataclass(frozen=True, eq=False)
class _Calls:
    """Z of hard calls, which the kernel standardises as it goes."""

    selection: Selection
    means: np.ndarray  # (variants,) 0 for one that does not vary.
    held: np.ndarray | None = None  # All the packed calls, where there is room for them.


def _weights(means: np.ndarray, ploidy: float) -> np.ndarray:
    variances = means * (1 - means / ploidy)
    return np.divide(1, variances, out=np.zeros_like(means), where=means > 0)


def _describe_calls(selection: Selection, block: int, tile: Tile, _hint: None) -> np.ndarray:
    """(2, variants): the mean as `_Calls` has it, and the sum of squares about it."""
    parts, none = [], np.empty((0, 0, LANES))
    for part in split(tile[0], block):
        found = CrossProducts(selection, part, none)
        origin, total, squares = (found.moments[:, moment] for moment in (ORIGIN, SUM, SQUARES))
        called = np.maximum(selection.n_samples - found.moments[:, MISSING], 1)
        spread = (squares * called - total * total) / called
        parts.append([np.where(spread > 0, (origin * called + found.sign * total) / called, 0), spread])
    return np.concatenate(parts, axis=1)


def _multiply_calls(z: _Calls, block: int, vector: np.ndarray, tile: Tile, _hint: None) -> _Total:
    lines = -(-len(vector) // LINE)
    padded, product = aligned((2, lines, LINE), np.float64)
    padded.ravel()[: len(vector)] = vector
    space = (
        aligned((lines, 1 + min(block, BATCH), 8), np.uint64),
        aligned((KEYS,), np.uint8),
        aligned((TABLES,), np.float64),
        aligned((2, BATCH), np.float64),
    )
    for part in split(tile[0], block):
        packed = z.selection.calls(part) if z.held is None else z.held[part.start : part.stop]
        means = z.means[part.start : part.stop]
        weights = _weights(means, z.selection.ploidy)
        packed = np.require(packed, requirements=("C", "W"))
        add_relationship_product(packed, means, weights, padded, vector.sum(), product, *space)
    return _Total(in_sample_order(product)[: len(vector)])
