"""Saved measurements, and the tables that are written from them."""

import json
import platform
import re
import subprocess
from dataclasses import asdict, replace
from datetime import date
from pathlib import Path

from benchmarks.harness import CORES, ROOT, Row, Run, Timing

PAGES = [ROOT / "docs" / "performance.md", ROOT / "README.md"]
MARKED = re.compile(r"(<!-- measured: (\w+) -->\n).*?(<!-- end -->\n)", re.DOTALL)
UNCHECKED = "**The answers were not checked.**"


def setting() -> str:
    """The commit, the day and the machine."""
    cpu = Path("/proc/cpuinfo").read_text()
    model = re.search(r"model name\s*: (.*)", cpu)
    found = subprocess.run(["git", "rev-parse", "--short", "HEAD"], cwd=ROOT, capture_output=True, text=True)
    machine = f"{model[1] if model else platform.machine()} with{'out' * ('avx512vl' not in cpu)} AVX-512"
    return f"Measured on {date.today()}, at commit {found.stdout.strip()}, on {CORES} cores of an {machine}."


def save(path: Path, rows: list[Row]) -> None:
    plain = [asdict(replace(row, check=UNCHECKED) if callable(row.check) else row) for row in rows]
    path.parent.mkdir(parents=True, exist_ok=True)
    text = json.dumps({"setting": setting(), "rows": plain}, indent=1, ensure_ascii=False, default=float)
    path.write_text(text)


def load(paths: list[Path]) -> tuple[list[Row], list[str]]:
    """The rows, and the distinct settings in which they were measured."""
    saved = [json.loads(path.read_text()) for path in paths if path.exists()]
    rows = [
        Row(**row | {"ours": _timing(row["ours"]), "peer": row["peer"] and _timing(row["peer"])})
        for each in saved
        for row in each["rows"]
    ]
    return rows, list(dict.fromkeys(each["setting"] for each in saved))


def _timing(saved: dict) -> Timing:
    return Timing(saved["label"], [Run(**run) for run in saved["runs"]], saved["commands"])


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 9.95 else f"{value:#.2g}"


def _cost(timing: Timing, memory: bool) -> str:
    megabytes = f", {timing.megabytes:,.0f} MB" if memory and timing.megabytes else ""
    compiled = ", with some compiling" * any(run.compiled for run in timing.runs)
    return f"{figure(timing.seconds)} s{megabytes}{compiled}"


def line(row: Row, brief: bool = False) -> str:
    peer = ratio = ""
    if row.peer and row.ratio:
        peer, ratio = f"{row.peer.label}: {_cost(row.peer, not brief)}", f"{figure(row.ratio)}×"
    if row.multiplier > 1:
        ratio += ", estimated"
    check = "" if brief and not str(row.check).startswith("**") else row.check  # Failures are in bold.
    notes = f"{row.differs} {check}".strip()
    cells = [row.workload, _cost(row.ours, not brief), peer, ratio, str(len(row.ours.runs)), notes]
    return f"| {' | '.join(cells)} |"


def _table(rows: list[Row], brief: bool) -> str:
    notes = "How the sides differ" + ", and what was checked" * (not brief)
    head = f"| Workload | chunkstat | Beside | Ratio | Runs | {notes} |\n|---|---|---|---|---|---|"
    return "\n".join([head, *(line(row, brief) for row in rows)]) if rows else "Not measured yet."


def filled(page: str, rows: list[Row], settings: list[str]) -> str:
    """The page, with new text between each pair of markers."""

    def text(name: str) -> str:
        if name == "setting":
            return " ".join(settings) or "Not measured yet."
        if name == "headline":
            return _table([row for row in rows if row.headline], brief=True)
        return _table([row for row in rows if row.table == name], brief=False)

    return MARKED.sub(lambda found: f"{found[1]}{text(found[2])}\n{found[3]}", page)
