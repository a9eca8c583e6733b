"""Tests of interaction alone, on stacks of tables whose columns are two variants' levels, row by row."""

import math
from collections.abc import Sequence

import numpy as np

from chunkstat.kernels.jit.compile import inline, kernel
from chunkstat.stats.tables import Statistics, as_floats, deviance, empty_statistics, sums_of_squares


def interaction(tables: np.ndarray) -> Statistics:
    """The likelihood ratio of the saturated against the main-effects logistic model (Wan et al. 2010).

    `tables` is (tests, classes, L²). With more than two classes the model is multinomial.
    """
    result = empty_statistics(len(tables))
    _, classes, cells = tables.shape
    size = (classes - 1) * 2 * math.isqrt(cells)
    scratch = np.empty((classes, cells)), np.empty((size, size + 1)), np.empty((3, size))
    _fit_main_effects(as_floats(tables), *scratch, result.statistic, result.df, result.n)
    return result


def linear(moments: np.ndarray) -> Statistics:
    """t of the product term in y ~ 1 + a + b + ab. `moments` is as for `anova`."""
    return _linear_fit(moments)[0]


def linear_estimates(moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The product term's coefficient and its standard error."""
    return _linear_fit(moments)[1:]


def _linear_fit(moments: np.ndarray) -> tuple[Statistics, np.ndarray, np.ndarray]:
    result, estimates = empty_statistics(len(moments)), np.full((2, len(moments)), np.nan)
    _fit_product(
        as_floats(moments),
        np.empty((5, moments.shape[2])),
        *estimates,
        result.df,
        result.n,
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        result.statistic[:] = estimates[0] / estimates[1]
    return result, estimates[0], estimates[1]


def additive(moments: np.ndarray, scores: Sequence[float] | None = None) -> Statistics:
    """F of the slope in y ~ 1 + a. The columns have a = 0, 1, … or else `scores`."""
    sizes, sums, a = moments[:, 0], moments[:, 1], np.array(scores or range(moments.shape[2]))
    n, y, squares = sizes.sum(1), sums.sum(1), moments[:, 2].sum(1)
    with np.errstate(divide="ignore", invalid="ignore"):
        centred = a - (sizes * a).sum(1, keepdims=True) / n[:, None]
        spread, total = (sizes * centred**2).sum(1), squares - y * y / n
        explained = (sums * centred).sum(1) ** 2 / spread
        f = (n - 2) * explained / np.maximum(total - explained, 0)
    # What is left of a constant score, or of a constant trait, is rounding error.
    tested = (spread > 1e-20 * (sizes * a**2).sum(1)) & (n > 2) & (total > 1e-11 * squares)
    count = n.astype(np.int64)
    return Statistics(np.where(tested, f, np.nan), tested.astype(np.int64), count - 2, count)


def two_way(moments: np.ndarray) -> Statistics:
    """F of the occupied combinations against both variants as factors. `moments` is as for `anova`."""
    result, cells = empty_statistics(len(moments)), moments.shape[2]
    _fit_factors(as_floats(moments), np.empty((2 * math.isqrt(cells) + 1, cells)), *result)
    return result


@kernel
def _fit_main_effects(
    tables: np.ndarray,
    fitted: np.ndarray,
    system: np.ndarray,
    state: np.ndarray,
    statistic: np.ndarray,
    df: np.ndarray,
    n: np.ndarray,
) -> None:
    """tables (tests, classes, L²); results (tests,); scratch (classes, L²), (p, p + 1) and (3, p).

    Newton's method. Proportional fitting would crawl wherever empty cells put the optimum at infinity.
    """
    classes, levels = tables.shape[1], int(math.sqrt(tables.shape[2]))
    for t in range(len(tables)):
        if classes == 2 and levels == 3:  # As constants, these let LLVM unroll every loop.
            statistic[t], df[t], n[t] = _fit_table(tables[t], 2, 3, fitted, system, state)
        else:
            statistic[t], df[t], n[t] = _fit_table(tables[t], classes, levels, fitted, system, state)


@inline
def _fit_table(
    table: np.ndarray, classes: int, levels: int, fitted: np.ndarray, system: np.ndarray, state: np.ndarray
) -> tuple[float, int, float]:
    effects, step, trial, size = state[0], state[1], state[2], (classes - 1) * 2 * levels
    total, rows, columns, present = 0.0, 0, 0, 0
    for c in range(classes):
        before = total
        for cell in range(levels * levels):
            if table[c, cell] > 0:
                total += table[c, cell]
                rows, columns = rows | 1 << cell // levels, columns | 1 << cell % levels
        present += total > before
    df = max(present - 1, 0) * _beyond_one(rows) * _beyond_one(columns)
    if not df:
        return math.nan, df, total
    for p in range(size):
        effects[p] = 0.0
    best = _evaluate(table, effects, classes, levels, fitted)
    for _ in range(200):
        _newton_step(table, fitted, classes, levels, system, step)
        value, length = best, 1.0
        while length > 1e-6:
            for p in range(size):
                trial[p] = effects[p] + length * step[p]
            value = _evaluate(table, trial, classes, levels, fitted)
            if value <= best * (1 + 1e-14):
                break
            length /= 2
        if not best - value > 1e-13 * (best + 0.1):
            break
        best = value
        for p in range(size):
            effects[p] = trial[p]
    return best if best > 1e-10 else 0.0, df, total


@inline
def _beyond_one(bits: int) -> int:
    count = 0
    while bits & (bits - 1):
        count, bits = count + 1, bits & (bits - 1)
    return count


@inline
def _evaluate(table: np.ndarray, effects: np.ndarray, classes: int, levels: int, fitted: np.ndarray) -> float:
    """Fill in the fitted counts and return their deviance. Each class but the first has 2L effects."""
    value = 0.0
    for a in range(levels):
        for b in range(levels):
            cell = a * levels + b
            size, norm, fitted[0, cell] = table[0, cell], 1.0, 1.0
            for c in range(1, classes):
                at = (c - 1) * 2 * levels
                fitted[c, cell] = math.exp(min(effects[at + a] + effects[at + levels + b], 600.0))
                size, norm = size + table[c, cell], norm + fitted[c, cell]
            for c in range(classes):
                fitted[c, cell] *= size / norm
                value += 2 * deviance(table[c, cell], fitted[c, cell], table[c, cell] - fitted[c, cell])
    return value


@inline
def _newton_step(
    table: np.ndarray, fitted: np.ndarray, classes: int, levels: int, system: np.ndarray, step: np.ndarray
) -> None:
    size = (classes - 1) * 2 * levels
    for p in range(size):
        for q in range(size + 1):
            system[p, q] = 0.0
    for a in range(levels):
        for b in range(levels):
            cell, count = a * levels + b, 0.0
            for c in range(classes):
                count += table[c, cell]
            for c in range(1, classes if count else 0):
                p1, p2 = (c - 1) * 2 * levels + a, (2 * c - 1) * levels + b
                system[p1, size] += table[c, cell] - fitted[c, cell]
                system[p2, size] += table[c, cell] - fitted[c, cell]
                others = 0.0  # Summed, because count − fitted would cancel.
                for d in range(classes):
                    others += fitted[d, cell] if d != c else 0.0
                for d in range(1, classes):
                    weight = fitted[c, cell] * (others if c == d else -fitted[d, cell]) / count
                    q1, q2 = (d - 1) * 2 * levels + a, (2 * d - 1) * levels + b
                    system[p1, q1] += weight
                    system[p1, q2] += weight
                    system[p2, q1] += weight
                    system[p2, q2] += weight
    # Elimination that skips the effects which the data do not determine.
    for p in range(size):
        step[p] = system[p, p]
    for p in range(size):
        if system[p, p] <= 1e-13 * step[p] + 1e-16:
            system[p, p] = math.inf
        for q in range(p + 1, size):
            factor = system[p, q] / system[p, p]
            for r in range(q, size + 1):
                system[q, r] -= factor * system[p, r]
    for p in range(size - 1, -1, -1):
        rest = system[p, size]
        for q in range(p + 1, size):
            rest -= system[p, q] * step[q]
        step[p] = rest / system[p, p]


@kernel
def _fit_product(
    moments: np.ndarray,
    design: np.ndarray,
    beta: np.ndarray,
    error: np.ndarray,
    df: np.ndarray,
    n: np.ndarray,
) -> None:
    """moments (tests, 3, L²); scratch design (5, L²); results (tests,). Gram–Schmidt on the cells' means."""
    cells, levels = moments.shape[2], int(math.sqrt(moments.shape[2]))
    for t in range(len(moments)):
        size, _, between, within = sums_of_squares(moments, t)
        n[t] = size
        for cell in range(cells):
            a, b = cell // levels, cell % levels
            design[0, cell], design[1, cell], design[2, cell], design[3, cell] = 1.0, a, b, a * b
            design[4, cell] = moments[t, 1, cell] / max(moments[t, 0, cell], 1.0)
        norm = slope = 0.0
        for column in range(4):
            norm = _dot(moments, t, design, column, column)
            if norm < 1e-9:  # Whole-number columns leave either nothing or far more than this.
                break
            for later in range(column + 1, 5):
                slope = _dot(moments, t, design, column, later) / norm
                for cell in range(cells):
                    design[later, cell] -= slope * design[column, cell]
        if norm >= 1e-9 and size > 4 and between + within > 0:
            residual, noise = within + _dot(moments, t, design, 4, 4), 1e-20 * (between + within)
            df[t], beta[t] = size - 4, slope if slope**2 * norm > noise else 0.0
            error[t] = math.sqrt(residual / df[t] / norm) if residual > noise else 0.0


@kernel
def _fit_factors(
    moments: np.ndarray,
    design: np.ndarray,
    statistic: np.ndarray,
    df: np.ndarray,
    residual_df: np.ndarray,
    n: np.ndarray,
) -> None:
    """moments (tests, 3, L²); scratch design (2L + 1, L²); results (tests,). As `_fit_product`."""
    cells, levels, means = moments.shape[2], len(design) // 2, len(design) - 1
    for t in range(len(moments)):
        size, groups, between, within = sums_of_squares(moments, t)
        n[t] = size
        for cell in range(cells):
            for level in range(levels):
                design[level, cell] = cell // levels == level
                design[levels + level, cell] = cell % levels == level
            design[means, cell] = moments[t, 1, cell] / max(moments[t, 0, cell], 1.0)
        rank = 0
        for column in range(means):
            norm = _dot(moments, t, design, column, column)
            if norm >= 1e-9:
                rank += 1
                for later in range(column + 1, len(design)):
                    slope = _dot(moments, t, design, column, later) / norm
                    for cell in range(cells):
                        design[later, cell] -= slope * design[column, cell]
        if rank < groups < size and between + within > 0:
            explained = _dot(moments, t, design, means, means)
            df[t], residual_df[t] = groups - rank, size - groups
            if explained > 1e-20 * (between + within):
                statistic[t] = explained / df[t] / (within / residual_df[t])
            else:
                statistic[t] = 0.0


@inline
def _dot(moments: np.ndarray, t: int, design: np.ndarray, u: int, v: int) -> float:
    total = 0.0
    for cell in range(design.shape[1]):
        total += moments[t, 0, cell] * design[u, cell] * design[v, cell]
    return total
