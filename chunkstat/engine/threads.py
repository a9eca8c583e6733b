"""Runs a pass on Dask's threaded scheduler."""

import itertools
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

from chunkstat.engine.fold import Compute, Fold
from chunkstat.engine.tiles import Tile

WAVE = 128  # Tiles for each thread in one graph.
WINDOW = 2  # Tiles for each thread that may be running or waiting to be folded.


def run_on_threads(compute: Compute, fold: Fold, threads: int) -> None:
    import dask.threaded
    from dask.callbacks import Callback

    def task(tile: Tile, _gate: None = None) -> Any:
        return compute(tile, fold.hint(tile))

    def add(part: Any, _previous: None = None) -> None:
        fold.add(part)

    def after(index: int) -> list[tuple[str, int]]:
        return [("fold", index)] if index >= 0 else []

    in_order = (None, _earliest_first, None, lambda _key, _part, *rest: _earliest_first(*rest[:2]), None)
    tiles, pool = fold.tiles(), ThreadPoolExecutor(threads, "chunkstat")
    try:
        while wave := list(itertools.islice(tiles, WAVE * threads)):
            graph: dict[Any, Any] = {}
            for index, tile in enumerate(wave):
                graph["tile", index] = (partial(task, tile), *after(index - WINDOW * threads))
                graph["fold", index] = (add, ("tile", index), *after(index - 1))
            callbacks = [*Callback.active, in_order]
            dask.threaded.get(graph, ("fold", len(wave) - 1), pool=pool, callbacks=callbacks)
    except KeyboardInterrupt:
        pool.shutdown(wait=False, cancel_futures=True)  # A kernel cannot be interrupted.
        raise
    except BaseException:
        pool.shutdown(cancel_futures=True)
        raise
    pool.shutdown()


def _earliest_first(_graph: Any, state: dict[str, Any]) -> None:
    """Left alone, Dask takes the task that became ready last, which is the latest tile of the window."""
    state["ready"].sort(key=lambda key: key[1], reverse=True)
