"""What a pass would take, from its tiling and a few timed pieces of it."""

import itertools
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from chunkstat.engine.progress import amount, duration
from chunkstat.engine.tiles import Tile, Tiling, volume

COUNTED_TILES = 20_000  # Beyond these, the number of tasks is extrapolated.
SAMPLE_SECONDS = 0.2
SMALLEST_SIDE = 32


@dataclass(frozen=True)
class Estimate:
    name: str
    amount: int
    unit: str
    tasks: int
    seconds: float  # On one thread.


@dataclass(frozen=True)
class Plan:
    """What a dry run returns."""

    samples: int
    variants: int
    passes: list[Estimate]
    threads: int  # Of all workers.
    memory: int  # Bytes at the peak; on a cluster of other machines, of each process.
    budget: int

    @property
    def tests(self) -> int:
        return sum(each.amount for each in self.passes if each.unit == "tests")

    @property
    def tasks(self) -> int:
        return sum(each.tasks for each in self.passes)

    @property
    def seconds(self) -> float:
        return sum(each.seconds / max(1, min(self.threads, each.tasks)) for each in self.passes)

    def __str__(self) -> str:
        lines = [f"Data: {self.samples:,} samples × {self.variants:,} variants"]
        lines += [
            f"{each.name}: {each.amount:,} {each.unit} in {amount(each.tasks)} tasks" for each in self.passes
        ]
        lines += [
            f"Memory: at most {self.memory / 1e6:,.0f} MB, of a budget of {self.budget / 1e6:,.0f} MB",
            f"Estimated time: {duration(self.seconds)} on {self.threads:,} thread{'s' * (self.threads > 1)}",
        ]
        return "\n".join(lines)


def estimate(name: str, compute: Callable[[Tile], Any], tiling: Tiling, repeats: int = 1) -> Estimate:
    total = tiling.total()
    tiles = [tile for tile, _ in itertools.islice(tiling.tiles(), COUNTED_TILES)]
    weights = list(map(tiling.weight, tiles))
    if not sum(weights):
        return Estimate(name, 0, tiling.unit, len(tiles) * repeats, 0.0)
    tasks = len(tiles) if len(tiles) < COUNTED_TILES else round(len(tiles) * total / sum(weights))
    pieces = _pieces(tiles[weights.index(max(weights))], tiling)
    compute(pieces[0])  # Compiles the kernels.
    timings = []
    for piece in pieces:
        started = time.perf_counter()
        compute(piece)
        timings.append((tiling.weight(piece), time.perf_counter() - started))
        # A piece's time holds a fixed cost too, so go on until the part that grows shows.
        if timings[-1][1] - timings[0][1] >= SAMPLE_SECONDS:
            break
    (weight, seconds), fixed = timings[-1], min(seconds for _, seconds in timings)
    fixed = fixed if len(timings) > 1 else 0.0
    return Estimate(
        name,
        total * repeats,
        tiling.unit,
        tasks * repeats,
        repeats * (fixed * tasks + (seconds - fixed) * total / weight),
    )


def smallest_piece(tiling: Tiling) -> Tile:
    return _pieces(next(tiling.tiles())[0], tiling)[0]


def _pieces(tile: Tile, tiling: Tiling) -> list[Tile]:
    """Corners of a tile that hold work, each twice the one before, up to the whole."""
    pieces = [tile]
    while True:
        axis = max(range(len(tile)), key=lambda axis: len(tile[axis]))
        span = tile[axis]
        tile = (*tile[:axis], span[: len(span) // 2 // SMALLEST_SIDE * SMALLEST_SIDE], *tile[axis + 1 :])
        tile = tiling.trim(tile) if tiling.trim and volume(tile) else tile
        if not volume(tile) or not tiling.weight(tile):
            return pieces[::-1]
        pieces.append(tile)
