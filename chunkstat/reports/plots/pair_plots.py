"""Plots of pairs of variants."""

import math

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize

from chunkstat.errors import InputError
from chunkstat.reports.plots import drawing
from chunkstat.reports.plots.drawing import AMBER, GREY, HEAT, PALE, RED, finite, literal, thin
from chunkstat.reports.plots.frames import PLACES_OF_PAIR, Drawable, Frame
from chunkstat.reports.plots.genome import UNPLACED
from chunkstat.reports.plots.peaks import name_points, peaks
from chunkstat.reports.plots.points import Points, points, scores, statistic_label, thresholds
from chunkstat.results import reading
from chunkstat.results.overviews.pair_overviews import HEAT_CELLS, uses_matrix
from chunkstat.results.result import Result

CLOSE_UP = 300  # Variants.


def pair_map(result: Drawable, ax: Axes | None = None) -> Axes:
    """Each kept pair at the positions of its two variants, coloured by strength. Rings mark discoveries."""
    result = drawing.accepted(result, "pair_map", "a map of pairs", PLACES_OF_PAIR)
    ax, found, (score, label) = drawing.prepare(ax), points(result), scores(result)
    if not len(score):
        return drawing.say_empty(ax)
    x, y, edges = found.places.min(axis=0), found.places.max(axis=0), found.genome.edges
    shown = thin(x, y, 300, 300)[::-1]  # The best pair is drawn last, on top.
    ends = edges[[0, -1]]
    ax.fill(ends[[0, 1, 1]], ends[[0, 0, 1]], color=PALE, linewidth=0, zorder=2)
    if len(edges) <= 60:
        ax.vlines(edges[1:-1], *ends, color="#cbd2d9", linewidth=0.6, zorder=1)
        ax.hlines(edges[1:-1], *ends, color="#cbd2d9", linewidth=0.6, zorder=1)
    if len(found.genome.origins) and (lost := found.genome.unplaced(y[shown])).any():
        # Such a variant may lie right beside its partner, so its pairs must not look like points of the map.
        ax.axhspan(*edges[-2:], facecolor="white", edgecolor="#cbd2d9", hatch="////", linewidth=0, zorder=2.5)
        at = x[shown[lost]], y[shown[lost]]
        ax.plot(*at, "x", color=GREY, ms=3, mew=0.6, zorder=3, label="Position unknown", rasterized=True)
        shown = shown[~lost]
    size, colours = 26 if len(shown) <= 500 else 9, finite(score)
    scale = Normalize(colours.min(), colours.max())
    pairs = ax.scatter(
        x[shown],
        y[shown],
        size,
        colours[shown],
        cmap=HEAT,
        norm=scale,
        linewidths=0,
        zorder=3,
        rasterized=True,
    )
    ax.set(xlim=ends, ylim=ends, aspect="equal")
    for axis in (ax.xaxis, ax.yaxis):
        found.genome.label(axis, drawing.room(ax, square=True))
    bar = ax.figure.colorbar(
        pairs, cax=ax.inset_axes((0.8, 0.07, 0.03, 0.45)), label=label
    )  # In the empty half.
    height = -np.inf  # Of the latest label. Thresholds often lie closer together than a line of text.
    for line in sorted(thresholds(result, result.summary["rank"]), key=lambda line: line.value):
        if colours.min() <= line.value <= colours.max():
            bar.ax.axhline(line.value, color=line.colour, linewidth=1.8)
            height = max(line.value, height + 0.08 * np.ptp(colours))
            bar.ax.text(-0.3, height, line.label, color=line.colour, size="x-small", ha="right", va="center")
    _mark_leads(result, ax, x, y)
    drawing.legend_above(ax)
    return ax


def _mark_leads(result: Result, ax: Axes, x: np.ndarray, y: np.ndarray) -> None:
    found, alpha = [peak for peak in peaks(result) if peak.rate], result.summary["alpha"]
    rings = [
        ([peak.point for peak in found if peak.rate == "fwer"], RED, f"Lead pair, FWER {alpha}"),
        ([peak.point for peak in found if peak.rate != "fwer"], AMBER, f"Lead pair, FDR {alpha}"),
        ([] if found else [0], GREY, "Best pair" + ", not significant" * ("loci" in result.summary)),
    ]
    for at, colour, name in rings:
        if at:
            size = 10 if len(found) <= 20 else 7
            ax.plot(x[at], y[at], "o", color=colour, ms=size, mfc="none", zorder=4, clip_on=False, label=name)
    ax.apply_aspect()
    name_points(ax, [(x[p.point], y[p.point], str(p.row["locus"])) for p in found[:12]], 12, weight="bold")


def genotype_grid(result: Result, ax: Axes | None = None, *, pair: int = 1, locus: int | None = None) -> Axes:
    """The trait in each combination of genotypes of one of the best pairs.

    `pair` counts the result's rows from 1. With `locus`, it is that row of the loci instead.
    """
    drawing.check_drawable(result, "genotype_grid", "a genotype grid")
    summary = result.summary
    table, counter, number = ("cells", "pair", pair) if locus is None else ("locus_cells", "locus", locus)
    cells = result.read(table).to_pandas() if table in summary["tables"] else None
    if not 1 <= number <= (count := 0 if cells is None else cells[counter].max()) or cells is None:
        nouns = "pairs" if locus is None else "loci"
        raise InputError(
            f"this result has genotype grids for its best {count} {nouns}, not for {counter} {number}"
        )
    row = reading.head(result.path, summary["tables"]["results" if locus is None else "loci"], number)[-1]
    ax, cells = drawing.prepare(ax), cells[cells[counter] == number]
    levels, classes = math.isqrt(len(cells)), summary.get("classes", {}).get(summary["traits"][0], ())
    n = cells["n"].to_numpy().reshape(levels, levels)
    if "mean" in cells:
        mean = cells["mean"].to_numpy().reshape(levels, levels)
        excess = mean - np.nansum(mean * n) / n.sum()
        # A cell of a few samples must not set the scale.
        reach = np.abs(excess[n >= min(10, n.max())]).max() or 1
        colours = colormaps["RdBu_r"](Normalize(-1.25 * reach, 1.25 * reach, clip=True)(excess))
        digits = int(np.clip(1 - math.floor(math.log10(reach)), 0, 8))
        words = [f"{value:.0%}" if classes else f"{value:z.{digits}f}" for value in mean.ravel()]
    else:
        counts = cells[[f"n_{label}" for label in classes]].to_numpy()
        commonest, share = counts.argmax(axis=1), counts.max(axis=1) / np.maximum(n.ravel(), 1)
        colours = 1 - 0.8 * share[:, None] * (1 - colormaps["tab10"](commonest % 10))
        colours = colours.reshape(levels, levels, 4)
        words = [f"{literal(classes[k], 8)}\n{part:.0%}" for k, part in zip(commonest, share, strict=True)]
    colours[n == 0] = 1
    ax.imshow(colours)
    for (down, across), word in zip(np.ndindex(n.shape), words, strict=True) if levels <= 5 else ():
        ink = "white" if colours[down, across, :3] @ (0.3, 0.59, 0.11) < 0.5 else "black"
        if n[down, across]:
            ax.text(across, down + 0.08, word, ha="center", va="bottom", color=ink)
        ax.text(
            across, down + 0.16, f"n = {n[down, across]:,}", ha="center", va="top", color=ink, size="x-small"
        )
    for axis, suffix in ((ax.yaxis, "_1"), (ax.xaxis, "_2")):
        alleles = row[f"other_allele{suffix}"], row[f"effect_allele{suffix}"]
        axis.set_ticks(range(levels), _genotypes(*alleles, levels))
        rounded = "\n(nearest genotype)" if summary.get("tested_dosages") else ""
        axis.set_label_text(literal(row[f"variant_id{suffix}"] or "unnamed") + rounded)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    return ax


def _genotypes(other: str | None, effect: str | None, levels: int) -> list[str]:
    if levels != 3 or not other or not effect or max(len(other), len(effect)) > 3:
        return [str(level) for level in range(levels)]
    return [literal(f"{a}/{b}") for a, b in ((other, other), (other, effect), (effect, effect))]


def heat_map(result: Drawable, ax: Axes | None = None, *, close_up: bool = False) -> Axes:
    """Variants × variants, from the full matrix or else the kept pairs. A cell shows its highest pair.

    With `close_up`, only the run of variants that holds the most kept pairs is shown.
    """
    result, ax = drawing.accepted(result, "heat_map", "a heat map", PLACES_OF_PAIR), drawing.prepare(ax)
    whole = not (close_up or isinstance(result, Frame)) and uses_matrix(result.path, result.summary)
    if whole:
        cells, count = _matrix_cells(result), result.summary["variants"]
        ax.set(xlabel="Variant, in input order", ylabel="Variant, in input order")
    else:
        found = points(result)
        if not len(found.statistic):
            return drawing.say_empty(ax)
        places = _busiest(found) if close_up else np.unique(found.places)
        cells, count = _kept_cells(found, places), len(places)
        for axis in (ax.xaxis, ax.yaxis):
            found.genome.label_ranks(axis, places, drawing.room(ax, square=True))
    extent = (0.5, count + 0.5, 0.5, count + 0.5)
    colours = "YlGnBu" if whole else HEAT
    image = ax.imshow(finite(cells), colours, origin="lower", extent=extent, interpolation="nearest")
    ax.figure.colorbar(image, ax=ax, label=statistic_label(result), shrink=0.6)
    return ax


def _busiest(found: Points) -> np.ndarray:
    """The places of the `CLOSE_UP` consecutive variants with the most kept pairs among them."""
    places, ranks = np.unique(found.places, return_inverse=True)
    first, last = np.sort(ranks.reshape(2, -1), axis=0)
    near = last - first < CLOSE_UP
    # A pair is in the runs that start from `last - CLOSE_UP + 1` to `first`.
    enters = np.bincount(np.maximum(last[near] - CLOSE_UP + 1, 0), minlength=len(places))
    start = np.cumsum(enters - np.bincount(first[near] + 1, minlength=len(places) + 1)[:-1]).argmax()
    return places[start : start + CLOSE_UP]


def _kept_cells(found: Points, places: np.ndarray) -> np.ndarray:
    side = min(len(places), HEAT_CELLS)
    firsts = places[-(-np.arange(side) * len(places) // side)]  # The first variant of each cell.
    inside = ((found.places >= places[0]) & (found.places <= places[-1])).all(axis=0)
    cell, cells = np.searchsorted(firsts, found.places[:, inside], "right") - 1, np.full((side, side), np.nan)
    np.fmax.at(cells, tuple(cell), found.statistic[inside])
    return np.fmax(cells, cells.T)


def _matrix_cells(result: Result) -> np.ndarray:
    import zarr

    path = result.path / "matrix.zarr"
    try:
        matrix = zarr.open_array(path / "statistic", mode="r")
        count, height = matrix.shape[0], matrix.chunks[0]
        side = min(count, HEAT_CELLS)
        cell, cells = np.arange(count) * side // count, np.full((side, side), np.nan)
        for start in range(0, count, height):  # The upper triangle, a row of chunks at a time.
            firsts = np.flatnonzero(np.diff(cell[start:], prepend=-1))
            strip = np.fmax.reduceat(matrix[start : start + height, start:], firsts, axis=1)
            np.fmax.at(cells[:, cell[start] :], cell[start : start + height], strip)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"{path} cannot be read: {error}") from error
    return np.fmax(cells, cells.T)


def decay(result: Drawable, ax: Axes | None = None) -> Axes:
    """The similarity of the kept pairs on one chromosome, by the distance between their variants."""
    result = drawing.accepted(result, "decay", "a plot of decay", PLACES_OF_PAIR)
    ax, found = drawing.prepare(ax), points(result)
    first, second = found.genome.block(found.places)
    linked = first == second
    if UNPLACED in found.genome.names[-1:]:
        linked &= first < len(found.genome.names) - 1
    if not linked.any():
        return drawing.say_empty(ax, "No kept pair is on one chromosome")
    x = np.abs(found.places[0, linked] - found.places[1, linked])
    scale, unit = (1e6, "Mb") if x.max() > 2e6 else (1e3, "kb")
    x, y = x / scale, finite(found.statistic[linked])
    weights = found.weights[linked]
    scale_of_counts = LogNorm(1, max(10, weights.sum() / 30))
    *_, mesh = ax.hist2d(
        x, y, (60, 45), weights=weights, cmin=1, cmap=HEAT, norm=scale_of_counts, rasterized=True
    )
    ax.figure.colorbar(mesh, ax=ax, label="Pairs", shrink=0.6, extend="max")
    part = drawing.bins(x, 30)
    size = np.bincount(part, weights)
    # The mean of only the best pairs would mislead.
    if found.tests == result.summary["tests"] and np.count_nonzero(enough := size >= 20) > 1:
        means = [np.bincount(part, values * weights)[enough] / size[enough] for values in (x, y)]
        ax.plot(*means, color=RED, linewidth=1.6, label="Mean")
    ax.set(xlabel=f"Distance ({unit})", ylabel=statistic_label(result))
    drawing.legend_above(ax)
    return ax
