"""What runs on the workers of a `distributed` cluster."""

import asyncio
import pickle
import threading
from contextlib import ExitStack
from typing import Any

import cloudpickle
from distributed import Worker, WorkerPlugin, get_worker

from chunkstat.engine.fold import Compute
from chunkstat.engine.limits import one_blas_thread
from chunkstat.engine.tiles import Tile
from chunkstat.errors import InputError
from chunkstat.version import __version__

_loading = threading.Lock()


class Job(WorkerPlugin):
    """A pass's function with all that it holds.

    The scheduler sends a plugin once to every worker, also to those that join later. Scattered data
    would be lost with its worker, and data in the graph would travel with every task.
    """

    def __init__(self, compute: bytes, probe: bytes | None) -> None:
        self.version, self.pickled, self.probe = __version__, compute, probe
        self.compute: Compute | None = None

    def setup(self, worker: Worker) -> None:
        self._limits = ExitStack()
        self._limits.enter_context(one_blas_thread())

    def teardown(self, worker: Worker) -> None:
        self._limits.close()

    def load(self) -> Compute:
        with _loading:
            if self.compute is None:
                if self.version != __version__:
                    raise InputError(f"it has chunkstat {__version__}, but this machine has {self.version}")
                if self.probe and (problem := _problem(self.probe)):
                    raise InputError(problem)
                self.compute, self.pickled = pickle.loads(self.pickled), b""
            return self.compute


class SizedPart:
    """What a tile returns. It tells Dask its size, which Dask cannot see in an object of our own."""

    def __init__(self, part: Any) -> None:
        self.part, self._size = part, 0
        cloudpickle.dump(part, self, pickle.HIGHEST_PROTOCOL)  # Arrays are not copied.

    def write(self, data: bytes) -> None:
        self._size += memoryview(data).nbytes

    def __sizeof__(self) -> int:
        return self._size


def run_tile(job: str, tile: Tile, hint: Any) -> SizedPart:
    worker = get_worker()
    plugin = worker.plugins[job]
    assert isinstance(plugin, Job)
    try:
        return SizedPart(plugin.load()(tile, hint))
    except InputError as error:
        raise InputError(f"worker {worker.address}: {error}") from None


async def run_probe(probe: bytes) -> str | None:
    """Returns the problem rather than raise it: Dask would log the arguments, which may hold credentials."""
    return await asyncio.to_thread(_problem, probe)


def _problem(probe: bytes) -> str | None:
    advice = "Workers read the input themselves, so they need the same path or URL, and the right to read it"
    try:
        read, expected = pickle.loads(probe)
        return None if read() == expected else f"it finds other data under the input's name. {advice}"
    except (InputError, OSError, ImportError) as error:
        return f"{error}. {advice}"
