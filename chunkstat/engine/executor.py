"""Runs a function on every tile, and folds what it returns into one summary."""

import itertools
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from chunkstat.engine.tiles import Tile, Tiling
from chunkstat.errors import InputError
from chunkstat.options.execution import Execution

BASELINE = 300_000_000  # Python, the libraries and the compiler.
WAVE = 2048  # Tiles in one graph.


class Summary:
    """What a pass accumulates on the client. It pickles, for checkpoints."""

    def add(self, tile: Tile, part: Any) -> None:
        """Called once for each tile, in tile order, by one thread at a time."""
        raise NotImplementedError

    def hint(self) -> Any:
        """Something small that lets later tiles skip work. It may reach them late, or never."""
        return None


class Parts(Summary):
    """Keeps what each tile returns."""

    def __init__(self) -> None:
        self.parts: list[Any] = []

    def add(self, tile: Tile, part: Any) -> None:
        self.parts.append(part)


S = TypeVar("S", bound=Summary)


class Executor:
    def __init__(self, options: Execution) -> None:
        self.threads = options.threads or len(os.sched_getaffinity(0))
        self.memory = options.memory or 4_000_000_000

    def fit(self, cost: Callable[[int], int], largest: int, smallest: int = 1, resident: int = 0) -> int:
        """The largest of `largest`, half of it, … `smallest` at which a task's `cost` in bytes fits.

        `resident` is what the run holds besides its tasks.
        """
        size = max(largest, smallest)
        while (needed := BASELINE + resident + self.threads * cost(size)) > self.memory:
            if size == smallest:
                raise InputError(f"--memory is too small for this run; {needed // 10**6 + 1}MB would do")
            size = max(size // 2, smallest)
        return size

    def run(self, name: str, compute: Callable[[Tile, Any], Any], tiling: Tiling, summary: S) -> S:
        """Fold `compute(tile, hint)` over the tiles. Use the summary returned: a resumed run replaces it.

        `compute` must pickle. It travels to each worker once, and reads its own input.
        """
        import dask.threaded
        from threadpoolctl import threadpool_limits

        def task(tile: Tile) -> Any:
            return compute(tile, summary.hint())

        def fold(tile: Tile, part: Any, _previous: None = None) -> None:
            summary.add(tile, part)

        tiles = tiling.tiles()
        with threadpool_limits(1):
            while wave := list(itertools.islice(tiles, WAVE)):
                graph: dict[Any, Any] = {}
                for index, (tile, _) in enumerate(wave):
                    previous = [("fold", index - 1)] if index else []
                    graph["tile", index] = (partial(task, tile),)
                    graph["fold", index] = (partial(fold, tile), ("tile", index), *previous)
                dask.threaded.get(graph, ("fold", len(wave) - 1), num_workers=self.threads)
        return summary


@contextmanager
def open_executor(options: Execution) -> Iterator[Executor]:
    yield Executor(options)
