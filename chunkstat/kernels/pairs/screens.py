"""Upper bounds on each statistic, in float32, for WIDTH tests at a time.

A screen is a named tuple of its constants, with two functions. `weigh(screen, sizes, a, b)` depends on the
genotypes alone: the nine cell sizes and the two variants' level scores. `bound(screen, weights, sizes, sums,
floor)` adds the trait, whose nine sums in a channel are `table(sums, channel)`. The bound is never below
the exact statistic, and is infinite or NaN where the trait may leave the test undefined.

For a quantitative trait the weights are one float32 stack, so that a kernel can store them, and `bound` reads
no `sizes`.

Counts are exact below 2²⁴ samples. Each margin for rounding is argued where it is added; ε is 6e-8.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from chunkstat.kernels.jit.compile import inline
from chunkstat.kernels.jit.simd import (
    WIDTH,
    absolute,
    below,
    convert,
    maximum,
    minimum,
    splat,
    sqrt,
    stack,
    total,
    unstack,
)
from chunkstat.kernels.pairs.cell_counts import Sums, by_column, by_row, column_sums, half_g, row_sums, table

ALL = 2**WIDTH - 1  # `below` in every lane.

# Nine quotients and their sum err by under 16 ε, and the T²/n taken from that sum by 4 ε.
ROUNDING = 1 + 2e-6
# A logarithm errs by under 8 ε (1 + |ln|), and 2 Σ O (1 + |ln O/E|) is under 8n + G.
LOG_ROUNDING = 4e-6


SCREENS: dict[type, tuple[Callable[..., Any], Callable[..., Any]]] = {}


def weigh(screen: Any, sizes: Any, a: Any, b: Any) -> Any:
    raise NotImplementedError("for use inside kernels")


def bound(screen: Any, weights: Any, sizes: Any, sums: Any, floor: Any) -> Any:
    raise NotImplementedError("for use inside kernels")


INLINED: Any = {"forceinline": True, "error_model": "numpy", "_nrt": False}


@overload(weigh, jit_options=INLINED, strict=False)
def _choose_weigh(screen: Any, sizes: Any, a: Any, b: Any) -> Any:
    return SCREENS[screen.instance_class][0]


@overload(bound, jit_options=INLINED, strict=False)
def _choose_bound(screen: Any, weights: Any, sizes: Any, sums: Any, floor: Any) -> Any:
    return SCREENS[screen.instance_class][1]


def _reciprocals(screen: Any, sizes: Any, a: Any, b: Any) -> Any:
    return 1 / maximum(sizes, 1), total(sizes), 1 / total(sizes)


@inline
def _binary_chi2(weights: Any, cases: Any) -> Any:
    """n·SSB/SST, and the share of cases."""
    reciprocals, n, per_sample = weights
    count = total(cases)
    share = count * per_sample
    between = total(cases * cases * reciprocals) * ROUNDING - count * share
    return between / (share * (n - count) * per_sample), share


@inline
def _binary_g_from_chi2(weights: Any, cases: Any) -> Any:
    """G/χ² is largest for a cell without the rarer class: −2(1 − p)ln(1 − p)/p ≤ 2 − p − p²/3."""
    chi2, share = _binary_chi2(weights, cases)
    p = minimum(share, 1 - share)
    return chi2 * (2 - p * (1 + p * (1 / 3)))


@inline
def _binary_g_nearly(weights: Any, sizes: Any, cases: Any) -> Any:
    """From ln(1 + x) ≤ x(6 + x)/(6 + 4x). For balanced classes it is at most 1% above G."""
    reciprocals, n, per_sample = weights
    controls = sizes - cases
    p, q = total(cases) * per_sample, total(controls) * per_sample
    excess, twice = cases * q - controls * p, 2 * reciprocals
    factor = 0.25 / (p * q) + 2.25 / ((p + cases * twice) * (q + controls * twice))
    return total(excess * excess * twice * factor) + 2 * LOG_ROUNDING * n  # Rounding as in `_classes`.


@inline
def _binary_g(sizes: Any, cases: Any, odds: Any, against: Any) -> Any:
    """The deviance of the model that gives each cell these odds of being a case."""
    scale = sizes / (odds + against)
    return 2 * (half_g(cases, odds * scale) + half_g(sizes - cases, against * scale))


class Chi2(NamedTuple):
    """χ² for two classes."""

    classes: int = 2


def _chi2(screen: Chi2, weights: Any, sizes: Any, sums: Sums, floor: Any) -> Any:
    return _binary_chi2(weights, table(sums, 0))[0]


class G(NamedTuple):
    """G for two classes, per `samples` samples where the pair has fewer (as mutual information needs)."""

    samples: int = 0


def _g(screen: G, weights: Any, sizes: Any, sums: Sums, floor: Any) -> Any:
    cases, (_, n, per_sample) = table(sums, 0), weights
    scale = maximum(screen.samples * per_sample, 1)
    rough = _binary_g_from_chi2(weights, cases) * scale
    if below(rough, floor) == ALL:
        return rough
    rough = _binary_g_nearly(weights, sizes, cases) * scale
    if below(rough, floor) == ALL:
        return rough
    count = total(cases)
    return (_binary_g(sizes, cases, count, n - count) + LOG_ROUNDING * n) * scale + 0 * rough


class Interaction(NamedTuple):
    """Any main-effects model fits no better than the best, so its deviance is a bound."""

    classes: int = 2


def _interaction(screen: Interaction, weights: Any, sizes: Any, sums: Sums, floor: Any) -> Any:
    cases, (_, n, per_sample) = table(sums, 0), weights
    rough = _binary_g_from_chi2(weights, cases)
    if below(rough, floor) == ALL:
        return rough
    # Either variant alone explains some of that: by Pinsker's inequality, at least 4 SSB.
    rows, columns, count = row_sums(cases), column_sums(cases), total(cases)
    alone = maximum(
        total(rows * rows / maximum(row_sums(sizes), 1)),
        total(columns * columns / maximum(column_sums(sizes), 1)),
    )
    rough = _binary_g_nearly(weights, sizes, cases) - 4 * (alone - count * count * per_sample * ROUNDING)
    if below(rough, floor) == ALL:
        return rough
    # Proportional fitting: every iterate is a main-effects model. The small counts keep the odds finite.
    row_odds = (rows + 0.01) / (row_sums(sizes - cases) + 0.01)
    column_odds = (columns + 0.01) / (column_sums(sizes - cases) + 0.01)
    odds, least = by_row(row_odds), rough
    for _ in range(6):
        controls = sizes / (1 + odds)
        odds *= by_column(
            column_odds * (column_sums(controls) + 0.01) / (column_sums(controls * odds) + 0.01)
        )
        controls = sizes / (1 + odds)
        odds *= by_row(row_odds * (row_sums(controls) + 0.01) / (row_sums(controls * odds) + 0.01))
        before, least = least, _binary_g(sizes, cases, odds, 1) + 2 * LOG_ROUNDING * n + 0 * rough
        # Stop where each lane is below its floor, or is falling too slowly to get there.
        if below(least, floor) | below(2 * absolute(before - least), least - floor) == ALL:
            break
    return least


class Classes(NamedTuple):
    """χ² or G for any number of classes. Channel c holds class c + 1."""

    classes: int
    likelihood: bool
    samples: int = 0  # As in `G`.


def _classes(screen: Classes, weights: Any, sizes: Any, sums: Sums, floor: Any) -> Any:
    reciprocals, n, per_sample = weights
    rest, value = sizes, splat(np.float32(0), WIDTH)
    for channel in range(screen.classes):
        counts = table(sums, channel) if channel < screen.classes - 1 else rest
        rest, share = rest - counts, total(counts) * per_sample
        if screen.likelihood:  # An empty class changes the degrees of freedom, and gives NaN.
            value = value + 2 * half_g(counts, sizes * share) + 0 / share
        else:
            excess = counts - sizes * share
            value = value + total(excess * excess * reciprocals) / share
    # An excess errs by 3 ε of its expected count, so χ² by under 6 ε √(nχ²) ≤ 3 ε (n + χ²).
    return (value + LOG_ROUNDING * n) * maximum(screen.samples * per_sample, 1)


@inline
def _orthonormal(column: Any, sizes: Any, scale: Any) -> Any:
    """Unit length, weighted by `sizes`. NaN where next to nothing is left of a column of that `scale`."""
    norm = total(sizes * column * column)
    return column / sqrt(norm) + 0 * sqrt(norm - 1e-13 * scale)


@inline
def _without(column: Any, unit: Any, sizes: Any) -> Any:
    return column - unit * total(sizes * column * unit)


class Trend(NamedTuple):
    classes: int


@inline
def _score_contrast(sizes: Any, a: Any, b: Any) -> Any:
    counts, scores = convert(sizes, np.float64), by_row(a) + by_column(b)
    centred = scores - total(counts * scores) / total(counts)
    return convert(_orthonormal(centred, counts, total(counts * scores * scores)), np.float32)


def _trend_weights(screen: Trend, sizes: Any, a: Any, b: Any) -> Any:
    return _score_contrast(sizes, a, b), total(sizes)


def _trend(screen: Trend, weights: Any, sizes: Any, sums: Sums, floor: Any) -> Any:
    contrast, n = weights
    along = first = second = splat(np.float32(0), WIDTH)
    for channel in range(screen.classes - 1):
        counts, score = table(sums, channel), channel + 1
        along, count = along + total(contrast * counts) * score, total(counts)
        first, second = first + count * score, second + count * (score * score)
    # The contrast has unit length, so its terms add up to at most √Σy², and err by 16 ε of that.
    along = absolute(along) + 1e-6 * screen.classes * sqrt(second)
    return n * along * along / maximum(second - first * first / n * ROUNDING, 0)


class Anova(NamedTuple):
    """SSB/SSW, from a trait rounded to a few bits. `slack` is the length of the rounding error.

    Projecting onto the cells' means cannot lengthen that error, so √SSB moves by at most `slack`.
    """

    slack: float


@inline
def _explained(sums: Any, reciprocals: Any, slack: float) -> Any:
    root = sqrt(total(sums * sums * reciprocals)) + slack
    return root * root * ROUNDING


def _anova_weights(screen: Anova, sizes: Any, a: Any, b: Any) -> Any:
    return 1 / maximum(sizes, 1)


def _anova(screen: Anova, weights: Any, sizes: Any, sums: Sums, floor: Any) -> Any:
    explained = _explained(table(sums, 0), weights, screen.slack)
    return explained / maximum(sums.squares - explained, 0)


class Linear(NamedTuple):
    """t²/df of the product term. The cells' means leave no larger a residual than the linear model does."""

    slack: float


def _linear_weights(screen: Linear, sizes: Any, a: Any, b: Any) -> Any:
    counts, a, b = convert(sizes, np.float64), by_row(a), by_column(b)
    n = total(counts)
    a, b = a - total(counts * a) / n, b - total(counts * b) / n
    product = a * b - total(counts * a * b) / n
    a = _orthonormal(a, counts, n)
    b = _orthonormal(_without(b, a, counts), counts, n)
    product = _orthonormal(_without(_without(product, a, counts), b, counts), counts, n)
    return stack((convert(product, np.float32), 1 / maximum(sizes, 1)))


def _linear(screen: Linear, weights: Any, sizes: Any, sums: Sums, floor: Any) -> Any:
    cells, each = table(sums, 0), unstack(weights)
    contrast, reciprocals = stack(each[:9]), stack(each[9:])
    along = absolute(total(contrast * cells)) + screen.slack
    return along * along / maximum(sums.squares - _explained(cells, reciprocals, screen.slack), 0)


class Slope(NamedTuple):
    """F/df of the slope on the summed scores, bounded as in `Linear`."""

    slack: float


def _slope_weights(screen: Slope, sizes: Any, a: Any, b: Any) -> Any:
    return stack((_score_contrast(sizes, a, b), 1 / maximum(sizes, 1)))


class TwoWay(NamedTuple):
    """The cells' means less the main effects, over SSW. That too is a projection, as in `Anova`."""

    slack: float


@inline
def _within_rows(column: Any, sizes: Any) -> Any:
    return column - by_row(row_sums(sizes * column) / maximum(row_sums(sizes), 1))


@inline
def _unit_or_nothing(column: Any, sizes: Any) -> Any:
    """Whole-number columns leave either nothing or far more than 1e-9. Shortening only raises the bound."""
    norm = total(sizes * column * column)
    return column * (sqrt(maximum(norm - 1e-9, 0)) / maximum(norm, 1e-9))


def _two_way_weights(screen: TwoWay, sizes: Any, a: Any, b: Any) -> Any:
    counts, b = convert(sizes, np.float64), by_column(b)
    first = _unit_or_nothing(_within_rows(b, counts), counts)
    second = _unit_or_nothing(_without(_within_rows(b * b, counts), first, counts), counts)
    by_cell = stack((1 / maximum(sizes, 1), convert(first, np.float32), convert(second, np.float32)))
    return stack(unstack(by_cell) + unstack(1 / maximum(row_sums(sizes), 1)))


def _two_way(screen: TwoWay, weights: Any, sizes: Any, sums: Sums, floor: Any) -> Any:
    cells, each = table(sums, 0), unstack(weights)
    reciprocals, first, second = stack(each[:9]), stack(each[9:18]), stack(each[18:27])
    row_reciprocals = stack(each[27:])
    rows, u, v = row_sums(cells), total(first * cells), total(second * cells)
    between = total(cells * cells * reciprocals)
    # The two sums of squares err by under 16 ε of `between`, and u² and v² by under 32 ε of it each.
    left = between * (1 + 1e-5) - total(rows * rows * row_reciprocals) - u * u - v * v
    along, whole = sqrt(maximum(left, 0)) + screen.slack, sqrt(between) + screen.slack
    return along * along / maximum(sums.squares - whole * whole * ROUNDING, 0)


MEASURES = ("chi2", "g", "pcc", "smc", "kappa", "r2")
_CHI2, _G, _PCC, _SMC, _KAPPA, _R2 = range(len(MEASURES))


class Similarity(NamedTuple):
    """A measure of the two variants alone, by its place in `MEASURES`."""

    measure: int


def _similarity_weights(screen: Similarity, sizes: Any, a: Any, b: Any) -> Any:
    rows, columns, n = row_sums(sizes), column_sums(sizes), total(sizes)
    a, b = convert(a, np.float32), convert(b, np.float32)
    if screen.measure == _R2:
        a, b = a - total(rows * a) / n, b - total(columns * b) / n
        covariance = total(row_sums(sizes * by_column(b)) * a)
        # Centred sums do not cancel, except the covariance: by Cauchy–Schwarz, r errs by under 16 ε.
        return covariance * covariance / (total(rows * a * a) * total(columns * b * b)) + 1e-5
    expected = by_row(rows / n) * by_column(columns)
    if screen.measure >= _SMC:  # Or kappa.
        differ = minimum(absolute(by_row(a) - by_column(b)), 1)
        return (
            1
            + 1e-6
            - total(differ * sizes) / (n if screen.measure == _SMC else total(differ * expected) * ROUNDING)
        )
    if screen.measure == _G:
        return 2 * half_g(sizes, expected) + LOG_ROUNDING * n
    excess = sizes - expected
    chi2 = total(excess * excess / maximum(expected, 1e-20)) + LOG_ROUNDING * n
    if screen.measure == _CHI2:
        return chi2
    levels = minimum(total(minimum(rows, 1)), total(minimum(columns, 1)))
    return sqrt(levels / (levels - 1) * chi2 / (chi2 + n))


def _similarity(screen: Similarity, weights: Any, sizes: Any, sums: Sums, floor: Any) -> Any:
    return weights


SCREENS.update(
    {
        Chi2: (_reciprocals, _chi2),
        G: (_reciprocals, _g),
        Interaction: (_reciprocals, _interaction),
        Classes: (_reciprocals, _classes),
        Trend: (_trend_weights, _trend),
        Anova: (_anova_weights, _anova),
        Linear: (_linear_weights, _linear),
        Slope: (_slope_weights, _linear),
        TwoWay: (_two_way_weights, _two_way),
        Similarity: (_similarity_weights, _similarity),
    }
)
