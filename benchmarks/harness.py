"""What every benchmark shares: timing whole processes, the real data, and the record of a comparison."""

import os
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

WORK = Path(os.environ.get("CHUNKSTAT_BENCH", Path(__file__).parent / "work")).absolute()
CORES = len(os.sched_getaffinity(0))
PLINK1 = ["plink1.9", "--allow-no-sex", "--keep-allele-order", "--nonfounders", "--threads", CORES]


@dataclass
class Run:
    command: str
    seconds: float
    megabytes: float


@dataclass
class Comparison:
    """One row of the table. `ratio` is how many times faster chunkstat is."""

    name: str
    ours: Run
    peer: Run | None = None
    peer_runs: int = 1  # The peer has no permutations for this scan, so it would run this many times.
    bar: float | None = None  # The least ratio wanted.
    megabytes_bar: float | None = None
    note: str = ""  # What was checked to agree, or the figure that matters.

    @property
    def ratio(self):
        return self.peer.seconds * self.peer_runs / self.ours.seconds if self.peer else None


def timed(*command):
    """Run a process in WORK. GNU time measures it, because a child of Python inherits its peak memory."""
    words = [str(word) for word in command]
    WORK.mkdir(parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile("r") as usage:
        timer = ["/usr/bin/time", "-f", "%e %M", "-o", usage.name]
        done = subprocess.run([*timer, *words], cwd=WORK, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"{' '.join(words)} failed:\n{done.stdout[-2000:]}{done.stderr[-2000:]}")
        seconds, kibibytes = usage.read().split()
    shown = " ".join(words).replace(f"{sys.executable} -m ", "").replace(sys.executable, "python")
    return Run(shown.replace(f"{WORK}/", ""), float(seconds), int(kibibytes) * 1024 / 1e6)


def chunkstat(*arguments, cache=None):
    setting = ["env", f"CHUNKSTAT_CACHE={cache}"] if cache else []
    return timed(*setting, sys.executable, "-m", "chunkstat", *arguments)


def best_of(times, run, *arguments):
    """The quickest of several runs, which also leaves out compiling the kernels."""
    return min((run(*arguments) for _ in range(times)), key=lambda result: result.seconds)


def debian(package):
    """The folder of an unpacked Debian package, with its compressed examples unpacked too."""
    folder = WORK / package
    if not folder.exists():
        partial = WORK / f"{package}.partial"
        shutil.rmtree(partial, ignore_errors=True)
        partial.mkdir(parents=True)
        script = f"apt-get download {package} && dpkg-deb -x *.deb ."
        script += " && find usr -name '*.tar.xz' -exec tar xf {} ';'"
        subprocess.run(script, shell=True, cwd=partial, check=True, capture_output=True)
        partial.rename(folder)
    return folder


def eur():
    """The prefix of EUR_subset: 379 people × 54,051 SNPs."""
    return debian("bolt-lmm-example") / "EUR_subset"


def gemma():
    """The folder of the mouse_hs1940 and BXD files, as shipped."""
    return debian("gemma-doc") / "usr/share/doc/gemma/example"


def geuvadis():
    """The folder of the GEUVADIS chr22 files."""
    return debian("qtltools-example")
