"""The frame around every analysis that writes a result folder: checks, the executor and the summary."""

import importlib.metadata
import platform
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from chunkstat.data.study import Study
from chunkstat.engine.executor import Executor, open_executor
from chunkstat.options.scan import GenotypeAnalysis
from chunkstat.results.folder import ResultFolder
from chunkstat.results.result import Result
from chunkstat.version import __version__


class Analysis:
    def __init__(
        self, command: str, options: GenotypeAnalysis, folder: ResultFolder, executor: Executor
    ) -> None:
        self.command, self.options, self.folder, self.executor = command, options, folder, executor
        self._started = self._lap = time.perf_counter()
        self._timings: dict[str, float] = {}

    def begin(self, study: Study) -> None:
        """Call once the input has passed its checks; nothing is written before."""
        self.folder.claim()
        self.lap("setup")

    def lap(self, name: str) -> None:
        now = time.perf_counter()
        self._timings[name], self._lap = round(now - self._lap, 3), now

    def finish(self, study: Study, findings: dict[str, Any]) -> Result:
        self.lap("output")
        libraries = {name: importlib.metadata.version(name) for name in ("numpy", "scipy", "numba", "dask")}
        return self.folder.finish(
            {
                "command": self.command,
                "samples": study.selection.n_samples,
                "variants": study.selection.n_variants,
                "traits": study.trait_names,
                **findings,
                "dropped": study.dropped,
                "options": {name: _recorded(value) for name, value in self.options},
                "inputs": study.inputs,
                "versions": {"chunkstat": __version__, "python": platform.python_version(), **libraries},
                "timings": {**self._timings, "total": round(self._lap - self._started, 3)},
            }
        )


@contextmanager
def analysis(command: str, options: GenotypeAnalysis) -> Iterator[Analysis]:
    folder = ResultFolder(options)
    try:
        with open_executor(options) as executor:
            yield Analysis(command, options, folder, executor)
    finally:
        folder.release()


def _recorded(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_recorded(item) for item in value]
    if value is None or isinstance(value, str | int | float):
        return value
    return f"<{getattr(value, '__qualname__', type(value).__name__)}>"
