"""Runs a pass on a `distributed` cluster: the caller's, one at an address, or one that a config describes."""

import asyncio
import logging
import math
import shutil
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from typing import Any

import cloudpickle
import distributed
from distributed import Client, Future, KilledWorker, Status
from distributed.comm import CommClosedError
from distributed.utils import silence_logging_cmgr

from chunkstat.engine import worker
from chunkstat.engine.config import Config, Workers
from chunkstat.engine.fold import Compute, Fold
from chunkstat.engine.window import Window
from chunkstat.errors import InputError
from chunkstat.version import __version__

log = logging.getLogger(__name__)

POLL_SECONDS = 1.0  # Between looks at which workers there are.
_JOB_PREFIX = "chunkstat:"


class Cluster:
    """Connects, or starts the cluster, on first use: bad input is refused before any job is queued."""

    def __init__(self, scheduler: str | Client | None, config: Config) -> None:
        self.scheduler, self.tls = scheduler, config.tls
        self.recipe = None if scheduler else config.recipe
        self._owned = ExitStack()
        self._abandoned_tasks = False
        self._summons: Future | None = None

    def close(self) -> None:
        if self._summons:
            self._summons.release()
        if self._abandoned_tasks and self.recipe and self.recipe.kind == "local":
            self.client.sync(_stop_at_once, self.client.cluster)
        self._owned.close()

    @cached_property
    def client(self) -> Client:
        client = self.scheduler if isinstance(self.scheduler, Client) else self._connect()
        with _one_message_if_lost(client):
            self._wait_for_a_worker(client)
            _check_versions(client)
            _remove_orphaned_jobs(client)
        return client

    def _wait_for_a_worker(self, client: Client) -> None:
        """An adaptive cluster grows only for a task, and keeps the worker that holds the task's result."""
        if not client.nthreads():
            log.info("Waiting for workers")
            self._summons = client.submit(int, key=f"chunkstat-{uuid.uuid4().hex}")
            while not client.nthreads():
                with suppress(TimeoutError):
                    self._summons.result(POLL_SECONDS)

    def _connect(self) -> Client:
        security = distributed.Security(**self.tls) if self.tls else None
        if self.recipe:
            cluster = self._owned.enter_context(self.recipe.start(security))
            client = self._owned.enter_context(Client(cluster, set_as_default=False))
            if not self.recipe.worker_web:  # Dask has no setting that keeps a worker from opening it.
                client.register_worker_callbacks(lambda dask_worker: dask_worker.http_server.stop())
            if self.recipe.jobs:
                _submit_jobs(cluster, self.recipe.jobs)
            return client
        address = str(self.scheduler)
        # The client would log a traceback for each of its streams that breaks.
        self._owned.enter_context(silence_logging_cmgr(logging.CRITICAL))
        try:
            return self._owned.enter_context(Client(address, security=security, set_as_default=False))
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(f"cannot connect to the scheduler at {address}: {error}") from None

    def workers(self) -> Workers:
        """As the config describes them, or as they are now."""
        if self.recipe:
            return self.recipe.workers
        with _one_message_if_lost(self.client):
            while not (present := _present(self.client)):
                self._wait_for_a_worker(self.client)
        tightest = min(present, key=lambda each: (each["memory_limit"] or float("inf")) / each["nthreads"])
        slots = sum(each["nthreads"] for each in present)
        return Workers(slots, tightest["nthreads"], tightest["memory_limit"] or None)

    def check(self, read: Callable[[], Any]) -> bytes:
        """Refuse workers on which `read` fails or differs. Returns the same check, for latecomers."""
        probe = cloudpickle.dumps((read, read()))
        with _one_message_if_lost(self.client):
            problems = self.client.run(worker.run_probe, probe, on_error="ignore")
        for address, problem in problems.items():
            if problem:
                raise InputError(f"worker {address}: {problem}")
        return probe

    def run(self, compute: Compute, fold: Fold, probe: bytes | None) -> None:
        try:
            with _one_message_if_lost(self.client), self._job(compute, probe) as job:
                self._stream(job, fold)
        except KilledWorker as error:
            raise ChildProcessError(
                f"several workers died on one task, the last at {error.last_worker.address}. "
                "If they ran out of memory, run again with a smaller --memory"
            ) from None

    @contextmanager
    def _job(self, compute: Compute, probe: bytes | None) -> Iterator[str]:
        name = f"{_JOB_PREFIX}{self.client.id}:{uuid.uuid4().hex}"
        job = worker.Job(cloudpickle.dumps(compute), probe)
        try:
            for attempts_left in reversed(range(5)):
                try:
                    self.client.register_plugin(job, name)
                    break
                except OSError:  # A worker has left meanwhile.
                    if not attempts_left or self.client.status != "running":
                        raise
            del job
            yield name
        finally:
            if self.client.status == "running":
                with suppress(OSError, ValueError, KeyError):
                    self.client.unregister_worker_plugin(name)

    def _stream(self, job: str, fold: Fold) -> None:
        client, window = self.client, Window(self.client, job, fold)
        slots, polled = 1, -math.inf
        try:
            while True:
                _check_connected(client)
                if time.monotonic() - polled >= POLL_SECONDS:
                    before, slots, polled = slots, sum(client.nthreads().values()), time.monotonic()
                    if before and not slots:
                        log.warning("the cluster has no workers left; waiting for more")
                if not window.step(max(slots, 1)):
                    return
        finally:
            self._abandoned_tasks |= window.close()


def _check_connected(client: Client) -> None:
    """A call to a scheduler that is gone would first wait half a minute for it."""
    if client.status != "running":
        raise CommClosedError


@contextmanager
def _one_message_if_lost(client: Client) -> Iterator[None]:
    """Dask's error depends on which call meets the loss first."""
    try:
        _check_connected(client)
        yield
    except Exception as error:
        broken = isinstance(error, CancelledError | CommClosedError | distributed.client.ClosedClientError)
        if not broken and client.status == "running":
            raise
        raise ConnectionError(
            "the scheduler was lost, or it cancelled the scan. A scan with --out resumes when run again"
        ) from None


async def _stop_at_once(cluster: Any) -> None:
    """A kernel cannot be interrupted, and Dask would wait some seconds for each."""
    nannies = [each for each in cluster.workers.values() if isinstance(each, distributed.Nanny)]
    await asyncio.gather(*(nanny.close(timeout=0.5) for nanny in nannies), return_exceptions=True)


def _submit_jobs(cluster: Any, jobs: int) -> None:
    command = cluster.job_cls.submit_command.split()[0]
    if not shutil.which(command):
        raise InputError(f"the config's cluster needs {command}, which is not on this machine's PATH")
    if "127.0.0.1" in cluster.scheduler_address:
        log.warning(
            "the scheduler listens on loopback; set 'interface' in the config so that other nodes reach it"
        )

    async def submit() -> None:
        # `scale` would only log a refusal, and leave the scan waiting for ever.
        for _ in range(jobs):
            cluster.worker_spec.update(cluster.new_worker_spec())
        await cluster

    try:
        cluster.sync(submit)
    except RuntimeError as error:
        for job in cluster.workers.values():
            if job.status == Status.created:
                job.status = Status.failed  # Otherwise the cluster cannot close.
        raise InputError(
            f"{command} refused the job: {str(error).rpartition('stderr:')[2].strip()}"
        ) from None


def _present(client: Client) -> list[dict[str, Any]]:
    try:
        info = client.scheduler_info(n_workers=-1)
    except TypeError:  # Before 2025.3 it always lists them all.
        info = client.scheduler_info()
    return list(info["workers"].values())


def _check_versions(client: Client) -> None:
    def version() -> str:  # Nested, so that it travels by value to where chunkstat may be missing.
        try:
            from chunkstat.version import __version__ as installed
        except ImportError:
            return "no chunkstat"
        return f"chunkstat {installed}"

    found = {f"worker {address}": text for address, text in client.run(version, on_error="ignore").items()}
    for place, text in (found | {"the scheduler": client.run_on_scheduler(version)}).items():
        if text != f"chunkstat {__version__}":
            raise InputError(
                f"{place} has {text}, but this machine has {__version__}; install the same on all"
            )


def _remove_orphaned_jobs(client: Client) -> None:
    """A client that was killed could not remove its own."""
    plugins = client.run(lambda dask_worker: list(dask_worker.plugins), on_error="ignore")
    connected = client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.clients))
    for name in set().union(*plugins.values()):
        if name.startswith(_JOB_PREFIX) and name.split(":")[1] not in connected:
            with suppress(OSError, ValueError, KeyError):
                client.unregister_worker_plugin(name)
