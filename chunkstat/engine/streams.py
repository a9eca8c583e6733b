"""Works on the items of an iterator on Dask's threads, for input that cannot be cut into tiles in advance."""

import itertools
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

_END = object()


def fold_stream(
    items: Iterator[Any], compute: Callable[[Any], Any], add: Callable[[Any], object], threads: int
) -> None:
    """`add(compute(item))` for each item, added in order. A thread holds one item at a time."""
    import dask.threaded

    reading, changed, numbers = threading.Lock(), threading.Condition(), itertools.count()
    added, stopped = 0, False

    def work() -> None:
        nonlocal added
        while not stopped:
            with reading:
                number, item = next(numbers), next(items, _END)
            if item is _END:
                return
            part = compute(item)
            with changed:
                while added < number and not stopped:
                    changed.wait()
                if not stopped:
                    add(part)
                    added += 1
                    changed.notify_all()

    graph = {("stream", index): (work,) for index in range(threads)}
    with ThreadPoolExecutor(threads, "chunkstat") as pool:
        try:
            dask.threaded.get(graph, list(graph), pool=pool)
        finally:
            stopped = True
            with changed:
                changed.notify_all()
