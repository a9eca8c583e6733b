"""Chooses the plots that suit a result, and draws each as a picture with its caption."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure

from chunkstat import plots
from chunkstat.plots.pairs import uses_matrix
from chunkstat.results.overview import Overview, p_value
from chunkstat.results.result import Result

_INCHES = {"wide": (11, 3.9), "half": (5.4, 4.3), "small": (2.7, 2.6)}
_INK = "#37424e"
_STYLE = {"font.size": 9.5, "axes.linewidth": 0.7, "axes.edgecolor": "#9aa5b1"}
_STYLE |= dict.fromkeys(("text.color", "axes.labelcolor", "xtick.color", "ytick.color"), _INK)


@dataclass(frozen=True)
class Picture:
    title: str
    caption: str
    size: str
    png: str  # In base 64.


def pictures(result: Result) -> list[Picture]:
    return [_draw(result, *choice) for choice in _choose(result)]


def grids(result: Result) -> list[Picture]:
    if "cells" not in result.summary["tables"]:
        return []
    count = result.read("cells")["pair"][-1].as_py()
    return [
        _draw(result, partial(plots.genotype_grid, pair=pair), "small", f"Pair {pair}", _strength(row))
        for pair, row in enumerate(Overview(result.path, result.summary).best_rows(count), 1)
    ]


def _strength(row: dict[str, Any]) -> str:
    if row.get("neg_log_10_p_value") is None:
        return f"statistic {row['statistic']:.4g}"
    return f"p = {p_value(row['neg_log_10_p_value'])}"


def _choose(result: Result) -> Iterator[tuple[Callable[..., Any], str, str, str]]:
    """The plot, its size, title and caption."""
    summary = result.summary
    command, tables = summary["command"], summary["tables"]
    if command == "pca":
        for first in range(1, min(summary["components"], 6), 2):
            scatter = partial(plots.pca_scatter, components=(first, first + 1))
            yield scatter, "half", f"PC{first} and PC{first + 1}", "Each point is a sample."
        yield (
            plots.scree,
            "half",
            "Variance explained",
            "As a share of all the standardised genotypes' variance.",
        )
        return
    rows, tests = summary["rows"], summary["tests"]
    kept = f"the best {rows:,} of {tests:,}" if rows < tests else f"all {tests:,}"
    if rows and command in ("assoc", "regress"):
        overlaid = ", with the traits overlaid" * (len(summary["traits"]) > 1)
        yield plots.manhattan, "wide", "Manhattan plot", f"{kept.capitalize()} tests{overlaid}."
    if rows and command == "epistasis":
        hint = "A row or column of points is one variant with many partners."
        yield plots.pair_map, "half", "Map of pairs", f"{kept.capitalize()} pairs. {hint}"
    if command == "similarity":
        if rows or uses_matrix(result):
            source = (
                "Every pair" if uses_matrix(result) else f"{kept.capitalize()} pairs; the others are white"
            )
            yield (
                plots.heat_map,
                "half",
                "Heat map",
                f"{source}. A cell that covers several shows the highest.",
            )
        if rows:
            yield (
                plots.decay,
                "half",
                "Decay with distance",
                f"Those of {kept} pairs that are on one chromosome.",
            )
    elif rows and "p_value" in tables["results"]["columns"]:
        yield plots.qq, "half", "QQ plot", _qq_caption(result)
    if "null" in tables:
        listed = "Only those that decide the critical value were found." * summary["options"].get(
            "critical_only", 0
        )
        caption = f"The best test of each of {summary['permutations']:,} permutations. {listed}"
        yield plots.permutation_maxima, "half", "Permutation maxima", caption
    if "traits" in tables:
        yield plots.cis_distance, "half", "Best variant of each trait", "True cis effects gather near 0."


def _qq_caption(result: Result) -> str:
    summary = result.summary
    parts = ["The band assumes independent tests."]
    if summary["rows"] < summary["tests"]:
        parts.insert(0, f"The kept rows, as the smallest p-values of {summary['tests']:,} tests.")
        if summary["rank"] != "p" or summary["options"]["min_statistic"] is not None:
            parts.append("Rows were kept by statistic, so a smaller p-value with fewer df may be absent.")
    return " ".join(parts)


def _draw(result: Result, plot: Callable[..., Any], size: str, title: str, caption: str) -> Picture:
    png = io.BytesIO()
    # The page looks the same whatever the user's Matplotlib settings, and leaves them alone.
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The tables show such names in full.
        figure = Figure(_INCHES[size], layout="constrained")
        plot(result, figure.subplots())
        figure.savefig(png, format="png", dpi=170, metadata={"Software": None})
    return Picture(title, caption, size, base64.b64encode(png.getvalue()).decode())
