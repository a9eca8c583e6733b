"""Plots of pairs of variants."""

import math

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Normalize

from chunkstat.errors import InputError
from chunkstat.plots import drawing
from chunkstat.plots.drawing import DARK, HEAT, LIGHT, PALE, RED, finite, literal, thin
from chunkstat.plots.genome import UNPLACED, name_blocks
from chunkstat.plots.points import points, scores, statistic_label
from chunkstat.results.overview import Overview
from chunkstat.results.result import Result

HEAT_CELLS = 400  # Along each side.
LARGEST_MATRIX = 20_000  # Variants. Reading more would take longer than a report should.


def pair_map(result: Result, ax: Axes | None = None) -> Axes:
    """Each kept pair at the positions of its two variants, coloured by strength."""
    drawing.check_command(result, "a map of pairs", "epistasis", "similarity")
    ax, found, (score, label) = drawing.prepare(ax), points(result), scores(result)
    if not len(score):
        return drawing.say_empty(ax)
    x, y, edges = found.places.min(axis=0), found.places.max(axis=0), found.genome.edges
    shown = thin(x, y, 300, 300)[::-1]  # The best pair is drawn last, on top.
    ends = edges[[0, -1]]
    ax.fill(ends[[0, 1, 1]], ends[[0, 0, 1]], color=PALE, linewidth=0, zorder=2)
    if len(edges) <= 60:
        ax.vlines(edges[1:-1], *ends, color="#dde2e8", linewidth=0.6, zorder=1)
        ax.hlines(edges[1:-1], *ends, color="#dde2e8", linewidth=0.6, zorder=1)
    size = 26 if len(shown) <= 500 else 9
    pairs = ax.scatter(
        x[shown], y[shown], size, finite(score)[shown], cmap=HEAT, linewidths=0, zorder=3, rasterized=True
    )
    ax.plot(
        x[0],
        y[0],
        "o",
        markersize=11,
        markerfacecolor="none",
        color=RED,
        zorder=4,
        clip_on=False,
        label="Best pair",
    )
    ax.set(xlim=ends, ylim=ends, aspect="equal")
    for axis in (ax.xaxis, ax.yaxis):
        found.genome.label(axis, drawing.room(ax) * 3 // 4)
    ax.figure.colorbar(pairs, ax=ax, label=label, shrink=0.6)
    drawing.legend_above(ax)
    return ax


def genotype_grid(result: Result, ax: Axes | None = None, *, pair: int = 1) -> Axes:
    """The trait in each combination of genotypes of one of the best pairs. `pair` counts rows from 1."""
    drawing.check_command(result, "a genotype grid", "epistasis")
    summary = result.summary
    cells = result.read("cells").to_pandas() if "cells" in summary["tables"] else None
    if not 1 <= pair <= (count := 0 if cells is None else cells["pair"].max()) or cells is None:
        raise InputError(f"this result has genotype grids for its best {count} pairs, not for pair {pair}")
    ax, row = drawing.prepare(ax), Overview(result.path, summary).best_rows(pair)[-1]
    cells = cells[cells["pair"] == pair]
    levels, classes = math.isqrt(len(cells)), summary["classes"].get(summary["traits"][0], ())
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
        axis.set_label_text(literal(row[f"variant_id{suffix}"] or "unnamed"))
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    return ax


def _genotypes(other: str | None, effect: str | None, levels: int) -> list[str]:
    if levels != 3 or not other or not effect or max(len(other), len(effect)) > 3:
        return [str(level) for level in range(levels)]
    return [literal(f"{a}/{b}") for a, b in ((other, other), (other, effect), (effect, effect))]


def uses_matrix(result: Result) -> bool:
    return result.summary["variants"] <= LARGEST_MATRIX and (result.path / "matrix.zarr").is_dir()


def heat_map(result: Result, ax: Axes | None = None) -> Axes:
    """Variants × variants, from the full matrix or else the kept pairs. A cell shows its most similar pair."""
    drawing.check_command(result, "a heat map", "similarity")
    ax = drawing.prepare(ax)
    if uses_matrix(result):
        cells, count = _matrix_cells(result), result.summary["variants"]
        ax.set(xlabel="Variant, in input order", ylabel="Variant, in input order")
    else:
        found = points(result)
        if not len(found.statistic):
            return drawing.say_empty(ax)
        places = np.unique(found.places)
        count = len(places)
        side = min(count, HEAT_CELLS)
        firsts = places[-(-np.arange(side) * count // side)]  # The first variant of each cell.
        cells = np.full((side, side), np.nan)
        np.fmax.at(cells, tuple(np.searchsorted(firsts, found.places, "right") - 1), found.statistic)
        cells = np.fmax(cells, cells.T)
        edges = np.searchsorted(places, found.genome.edges) + 0.5
        for axis in (ax.xaxis, ax.yaxis):
            if len(edges) > 2:
                name_blocks(axis, found.genome.names, edges, drawing.room(ax) * 3 // 4)
            else:
                axis.set_label_text("Variant of a kept pair, in order")
    extent = (0.5, count + 0.5, 0.5, count + 0.5)
    image = ax.imshow(finite(cells), HEAT, origin="lower", extent=extent, interpolation="nearest")
    ax.figure.colorbar(image, ax=ax, label=statistic_label(result), shrink=0.6)
    return ax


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


def decay(result: Result, ax: Axes | None = None) -> Axes:
    """The similarity of the kept pairs on one chromosome, by the distance between their variants."""
    drawing.check_command(result, "a plot of decay", "similarity")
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
    shown = thin(x, y, 400, 300)
    drawing.dots(ax, x[shown], y[shown], LIGHT, 2 if len(shown) > 2000 else 4, alpha=0.5, rasterized=True)
    part = drawing.bins(x, 40)
    size = np.bincount(part)
    if np.count_nonzero(enough := size >= 20) > 1:
        means = [np.bincount(part, values)[enough] / size[enough] for values in (x, y)]
        ax.plot(*means, color=DARK, linewidth=1.8, label="Mean of the kept pairs")
    ax.set(xlabel=f"Distance ({unit})", ylabel=statistic_label(result))
    drawing.legend_above(ax)
    return ax
