"""A large cluster, simulated: a real scheduler and real workers on loopback, whose tasks only sleep.

python -m benchmarks.slots [WORKERS THREADS SECONDS TASKS]
"""

import asyncio
import gc
import logging
import multiprocessing
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from multiprocessing.connection import Connection
from typing import NamedTuple

import dask
import distributed

from benchmarks.harness import Row, Run, Timing
from chunkstat.engine.executor import Parts, open_executor
from chunkstat.engine.tiles import Tile, Tiling
from chunkstat.options.execution import Execution

SLOWER = 10  # The first worker takes so many times as long.
LOOPBACK = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
# All workers share one process here, so each would profile and watch the threads of all.
SHARED_PROCESS = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "1h",
    "distributed.admin.system-monitor.gil.enabled": False,
}


class Load(NamedTuple):
    workers: int = 50
    threads: int = 20
    seconds: float = 2.0
    tasks: int = 26_000


class _Slept(Parts):
    repeatable = True  # As the passes of a scan are.


def _sleep(seconds: float, tile: Tile, _: None) -> int:
    time.sleep(seconds * (SLOWER if distributed.get_worker().name == 0 else 1))
    return tile[0].start


async def _scheduler(parent: Connection) -> None:
    async with distributed.Scheduler(port=0, **LOOPBACK) as scheduler:
        parent.send(scheduler.address)
        await asyncio.to_thread(parent.poll, None)


async def _workers(parent: Connection, address: str, load: Load) -> None:
    # So many threads, each asking for one GIL every 5 ms, would fill a core. A collection would stop all.
    sys.setswitchinterval(1)
    gc.disable()
    with dask.config.set(SHARED_PROCESS):
        for name in range(load.workers):
            await distributed.Worker(address, nthreads=load.threads, name=name, memory_limit=0, **LOOPBACK)
        parent.send(None)
        await asyncio.to_thread(parent.poll, None)


def _serve(role, *arguments) -> None:
    logging.disable(logging.WARNING)
    asyncio.run(role(*arguments))


@contextmanager
def _process(role, *arguments) -> Iterator[str]:
    """Gives what the process sends once it is ready."""
    here, there = multiprocessing.Pipe()
    process = multiprocessing.get_context("spawn").Process(target=_serve, args=(role, there, *arguments))
    process.start()
    there.close()
    try:
        yield here.recv()
    finally:
        process.kill()
        process.join()


def _seconds(load: Load) -> float:
    """From connecting to a running cluster until the last result is folded and the client has left."""
    with ExitStack() as stack:
        address = stack.enter_context(_process(_scheduler))
        stack.enter_context(_process(_workers, address, load))
        tiling, started = Tiling([(range(load.tasks),)], (1,)), time.perf_counter()
        with open_executor(Execution(scheduler=address, quiet=True)) as executor:
            slots = executor.slots
            found = executor.run("Sleeping", partial(_sleep, load.seconds), tiling, _Slept())
        seconds = time.perf_counter() - started
    assert slots == load.workers * load.threads and found.parts == list(range(load.tasks))
    return seconds


def _row(load: Load) -> Row:
    seconds, slots = _seconds(load), load.workers * load.threads
    # A tile counts once and at its usual length, so neither a backup nor the slow worker's delay is "busy".
    busy = load.tasks * load.seconds / (slots * seconds)
    return Row(
        "scale",
        f"{load.tasks:,} tasks that sleep for {load.seconds:g} s, on {load.workers} workers of "
        f"{load.threads} threads, one of them {SLOWER} times slower",
        Timing("chunkstat", [Run(seconds)]),
        check=f"Useful work fills {busy:.1%} of the {slots:,} slots, from connecting to the last result. "
        "Every result is folded once, in order.",
        bar=0.9,
        figure=busy,
    )


def slow_worker(quick: bool) -> Iterator[Row]:
    yield _row(Load(4, 4, 0.1, 160) if quick else Load())


if __name__ == "__main__":
    from benchmarks import slots  # So that the workers find the tasks' function under this name.

    row = slots._row(
        Load(*(kind(word) for kind, word in zip((int, int, float, int), sys.argv[1:], strict=False)))
    )
    print(f"{row.workload}: {row.ours.seconds:.1f} s. {row.check}")
