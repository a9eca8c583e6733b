"""Runs the benchmarks, and writes their tables into docs/performance.md and the README.

    python -m benchmarks [--quick] [--minutes N] [NAME ...]
    python -m benchmarks --saved

A NAME is a module, such as `pairs`, or one function of it, such as `pairs.linkage`. Each row is saved in the
work folder as soon as it is measured. Run nothing else meanwhile.
"""

import argparse
import importlib
import inspect
import math
import os
import shutil
import subprocess
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path

from benchmarks import page
from benchmarks.harness import WORK, Row

# The most important come first, in case the run is cut short.
MODULES = [
    "permuted_pairs",
    "files",
    "regress",
    "slots",
    "pairs",
    "assoc",
    "mixed",
    "small",
    "scale",
    "methods",
]
PEERS = {"plink1.9": "plink1.9", "plink2": "plink2 libopenblas0-pthread", "QTLtools": "qtltools tabix"}
PEERS |= {"gemma": "gemma", "/usr/bin/time": "time"}

Benchmark = Callable[[bool], Iterator[Row]]


def fetch_peers() -> None:
    if packages := " ".join(names for tool, names in PEERS.items() if not shutil.which(tool)):
        command = f"{'sudo ' * bool(os.geteuid())}apt-get install {packages}"
        print(f"Installing the peers: {command}", flush=True)
        subprocess.run(command, shell=True, check=True)


def benchmarks() -> Iterator[tuple[str, Benchmark]]:
    """Each public generator function of `quick` alone is a benchmark."""
    for name in MODULES:
        try:
            module = importlib.import_module(f"benchmarks.{name}")
        except Exception as error:
            print(f"LEFT OUT: {name} cannot be imported: {error!r}", flush=True)
            continue
        for key, value in vars(module).items():
            public = inspect.isgeneratorfunction(value) and not key.startswith("_")
            if public and list(inspect.signature(value).parameters) == ["quick"]:
                yield f"{name}.{key}", value


def verdict(row: Row) -> str:
    value = row.ratio if row.figure is None else row.figure
    parts = [
        f"{kind} {least:g} {'met' if value >= least else 'MISSED'} ({value:.3g})"
        for kind, least in (("bar", row.bar), ("goal", row.goal))
        if least and value is not None
    ]
    if (most := row.megabytes_bar) and (used := row.ours.megabytes):
        parts.append(f"{most:,} MB {'met' if used <= most else 'MISSED'} ({used:,.0f})")
    return "; ".join(parts)


def attempt(benchmark: Benchmark, quick: bool, file: Path) -> bool:
    """Whether all went well. A failure loses no row that was measured before it."""
    rows, well = [], True
    file.unlink(missing_ok=True)
    try:
        for row in benchmark(quick):
            rows.append(row)
            page.save(file, rows)
            try:
                row.check = row.check() if callable(row.check) else row.check
            except Exception:
                traceback.print_exc()
                row.check, well = "**The check of the answers failed.**", False
            page.save(file, rows)
            commands = [command for side in (row.ours, row.peer) if side for command in side.commands]
            print(page.line(row), *commands, *[verdict(row)] * (not quick), sep="\n    ", flush=True)
    except Exception:
        traceback.print_exc()
        return False
    return well


def publish(files: list[Path], folder: Path | None) -> None:
    """Rewrite the pages in place, or write copies into a folder."""
    rows, settings = page.load(files)
    for path in page.PAGES:
        (folder / path.name if folder else path).write_text(page.filled(path.read_text(), rows, settings))


def main() -> str | int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--quick", action="store_true", help="try tiny sizes, and leave the pages alone")
    parser.add_argument("--minutes", type=float, default=math.inf, help="start no benchmark after this time")
    parser.add_argument(
        "--saved", action="store_true", help="time nothing: write the pages from the last run"
    )
    arguments = parser.parse_args()
    quick, wanted, known = arguments.quick, set(arguments.names), dict(benchmarks())
    if unknown := wanted - {*known, *MODULES}:
        parser.error(f"no benchmark {', '.join(unknown)}; there are {', '.join(known)}")
    chosen = [name for name in known if not wanted or {name, name.split(".")[0]} & wanted]
    folder = WORK / ("measured-quick" if quick else "measured")
    files = {name: folder / f"{name}.json" for name in known}
    failed, started = [], time.monotonic()
    if not arguments.saved:
        fetch_peers()
        shutil.rmtree(WORK / "out", ignore_errors=True)  # An interrupted scan would resume, and look quick.
        if quick:
            print("These runs are far smaller than their titles say, and their times mean nothing.")
        for name in chosen:
            minutes = (time.monotonic() - started) / 60
            print(f"\n[{minutes:.1f} min] {name}", flush=True)
            if minutes > arguments.minutes:
                failed.append(f"{name} (no time left)")
            elif not attempt(known[name], quick, files[name]):
                failed.append(name)
        print(f"\n[{(time.monotonic() - started) / 60:.1f} min] finished")
    rows, _ = page.load([files[name] for name in chosen])
    if not rows:
        return f"nothing has been measured in {folder}"
    for row in rows * (not quick):
        print(f"{row.workload}{f', beside {row.peer.label}' if row.peer else ''}: {verdict(row)}")
    publish(list(files.values()), folder if quick else None)
    return f"failed: {', '.join(failed)}" if failed else 0


if __name__ == "__main__":
    sys.exit(main())
