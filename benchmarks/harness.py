"""Timing whole processes side by side, and the record of a comparison.

A benchmark is a public generator function of `quick` alone, in a module that `__main__.MODULES` lists:

    def example(quick: bool) -> Iterator[Row]:
        ours, peer = measure(chunkstat("assoc", ...), program("PLINK 1.9", *PLINK1, ...), quick=quick)
        yield Row("assoc", "χ² of 1,000 SNPs", ours, peer, differs="...", check=lambda: ..., bar=2)

One that times itself makes its own `Timing("chunkstat", [Run(seconds)])`.
"""

import io
import os
import shlex
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from chunkstat.files.cache import cache_folder

ROOT = Path(__file__).absolute().parent.parent
WORK = Path(os.environ.get("CHUNKSTAT_BENCH", ROOT / "benchmarks" / "work")).absolute()
CORES = len(os.sched_getaffinity(0))
RELEASE = "7de2a43"
SHORT = 10  # Seconds. Sides that together take less are run three times, and others once.

PLINK1 = ["plink1.9", "--allow-no-sex", "--keep-allele-order", "--nonfounders", "--threads", CORES]
# PLINK runs a thread on each core. With OpenBLAS's own threads besides, it takes several times as long.
PLINK2 = ["env", "OPENBLAS_NUM_THREADS=1", "plink2", "--threads", CORES]
PYTHON = ["env", f"PYTHONPATH={ROOT}", sys.executable]

Command = Sequence[object]


@dataclass
class Run:
    seconds: float
    megabytes: float | None = None
    compiled: bool = False  # The warm-up missed a kernel.


@dataclass
class Side:
    """One program's part in a comparison. Its time is the sum of its steps."""

    label: str
    steps: list[Command]
    warm_ups: list[Command] = field(default_factory=list)
    kernels: Path | None = None  # Watched, to notice compilation during a timed run.


@dataclass
class Timing:
    label: str
    runs: list[Run]
    commands: list[str] = field(default_factory=list)

    @property
    def seconds(self) -> float:
        return statistics.median(run.seconds for run in self.runs)

    @property
    def megabytes(self) -> float | None:
        return max((run.megabytes for run in self.runs if run.megabytes), default=None)


@dataclass
class Row:
    table: str  # The name of a marker in docs/performance.md.
    workload: str
    ours: Timing
    peer: Timing | None = None
    multiplier: int = 1  # Of the peer's time. `differs` must give the reason.
    differs: str = ""  # Sentences on how the two sides' statistics or outputs differ.
    # A sentence on what agreed or was found. A function runs once the times are saved, and may raise.
    check: str | Callable[[], str] = ""
    bar: float | None = None  # The least ratio wanted.
    goal: float | None = None
    figure: float | None = None  # What the bar and the goal judge, if not the ratio.
    megabytes_bar: float | None = 1000
    headline: bool = False  # Repeated in the README.

    @property
    def ratio(self) -> float | None:
        """How many times faster chunkstat is."""
        return self.peer.seconds * self.multiplier / self.ours.seconds if self.peer else None


def timed(*command: object) -> Run:
    """Run a process in WORK. GNU time measures its memory, because a child of Python inherits its peak."""
    words = [str(word) for word in command]
    WORK.mkdir(parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile("r") as usage:
        timer, started = ["/usr/bin/time", "-f", "%M", "-o", usage.name], time.perf_counter()
        done = subprocess.run([*timer, *words], cwd=WORK, capture_output=True, text=True, errors="replace")
        seconds = time.perf_counter() - started
        if done.returncode:
            raise RuntimeError(f"{shlex.join(words)} failed:\n{done.stdout[-2000:]}{done.stderr[-2000:]}")
        return Run(seconds, int(usage.read()) * 1024 / 1e6)


def program(label: str, *command: object) -> Side:
    return Side(label, [command])


def chunkstat(
    *arguments: object,
    warm_ups: Sequence[Command] = (),
    label: str = "chunkstat",
    released: bool = False,
    avx2: bool = False,
) -> Side:
    """This checkout, or the release. A warm-up is the arguments of a small run that uses the same kernels."""
    source, kept = (_release(), WORK / "released-cache") if released else (ROOT, cache_folder())
    target = ["NUMBA_CPU_NAME=haswell", "NUMBA_CPU_FEATURES=+avx2", "OPENBLAS_CORETYPE=Haswell"] * avx2
    settings = [f"PYTHONPATH={source}", f"CHUNKSTAT_CACHE={kept}", *target]
    start = ["env", *settings, sys.executable, "-m", "chunkstat"]
    return Side(label, [[*start, *arguments]], [[*start, *small] for small in warm_ups], kept / "kernels")


def run(side: Side) -> Run:
    started = time.time()
    steps = [timed(*step) for step in side.steps]
    code = side.kernels.rglob("*.nbc") if side.kernels else ()
    compiled = any(path.stat().st_mtime > started for path in code)
    return Run(sum(step.seconds for step in steps), max(step.megabytes or 0 for step in steps), compiled)


def warm(*sides: Side) -> None:
    """Compile the sides' kernels, and bring their inputs into the page cache."""
    for command in (command for side in sides for command in side.warm_ups):
        try:
            _once(*map(str, command))
        except RuntimeError as error:  # The timed run may still work.
            print(f"WARM-UP FAILED: {error}", flush=True)
    words = {str(word) for side in sides for step in side.steps for word in step}
    for path in (WORK / f"{word}{ending}" for word in words for ending in ("", ".bed")):
        if os.path.isfile(path):
            with path.open("rb") as file:
                while file.read(1 << 24):
                    pass


def measure(*sides: Side, quick: bool = False, runs: int | None = None) -> list[Timing]:
    """The sides take turns, and get the same number of runs."""
    warm(*sides)
    first = [run(side) for side in sides]
    if not quick:
        # The kernels are there now. A long run is not repeated, and its row says that it compiled.
        first = [
            run(side) if one.compiled and one.seconds < 6 * SHORT else one
            for side, one in zip(sides, first, strict=True)
        ]
    runs = 1 if quick else runs or (3 if sum(one.seconds for one in first) < SHORT else 1)
    rounds = [first, *([run(side) for side in sides] for _ in range(runs - 1))]
    return [
        Timing(side.label, list(own), [shlex.join(map(str, step)) for step in side.steps])
        for side, own in zip(sides, zip(*rounds, strict=True), strict=True)
    ]


_once = cache(timed)


def _release() -> Path:
    folder = WORK / f"released-{RELEASE}"
    if not folder.exists():
        archive = subprocess.check_output(["git", "archive", RELEASE, "chunkstat"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder.with_suffix(".partial"))
        folder.with_suffix(".partial").rename(folder)
    return folder
