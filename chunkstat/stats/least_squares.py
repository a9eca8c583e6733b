"""One regression from QR factors that merge, so that the rows can come in pieces (tall-and-skinny QR)."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from chunkstat.errors import InputError

REDUNDANT = 1e-11  # A predictor is explained when no more than this share of its centred length is left.


def _triangle(rows: np.ndarray) -> np.ndarray:
    return np.asarray(np.linalg.qr(rows, "r"))


@dataclass(frozen=True)
class Factor:
    """All that least squares needs to know of some rows. The response is the last column.

    The means are `origin + offset`, kept apart because their sum would round off a small spread.
    """

    n: int
    incomplete: int  # Rows left out.
    origin: np.ndarray  # One of the rows.
    offset: np.ndarray
    triangle: np.ndarray  # R of the centred rows.

    @classmethod
    def of(cls, rows: np.ndarray) -> "Factor":
        """Rows with a NaN are left out."""
        columns = np.array(rows.T, np.float64, order="C")
        if not np.isfinite(columns).all():
            if np.isinf(columns).any():
                raise InputError("the data hold an infinite value")
            columns = columns.compress(~np.isnan(columns).any(axis=0), axis=1)
        width, n = columns.shape
        if not n:
            return cls(0, len(rows), np.zeros(width), np.zeros(width), np.empty((0, width)))
        origin = columns[:, 0].copy()
        columns -= origin[:, None]
        offset = columns.mean(axis=1)
        columns -= offset[:, None]
        return cls(n, len(rows) - n, origin, offset, _triangle(columns.T))

    def merge(self, other: "Factor") -> "Factor":
        n, incomplete = self.n + other.n, self.incomplete + other.incomplete
        if not self.n or not other.n:
            return replace(self if self.n else other, incomplete=incomplete)
        gap = (other.origin - self.origin) + (other.offset - self.offset)
        rows = np.vstack([self.triangle, other.triangle, math.sqrt(self.n * other.n / n) * gap])
        return Factor(n, incomplete, self.origin, self.offset + gap * (other.n / n), _triangle(rows))


def merged(factors: Iterable[Factor]) -> Factor:
    return reduce(Factor.merge, factors)


class Solution(NamedTuple):
    kept: list[int]  # The predictors that are not redundant.
    beta: np.ndarray  # The intercept, then those predictors.
    unit_errors: np.ndarray  # Their standard errors, for a residual variance of 1.
    explained: float  # Sums of squares.
    residual: float


def solve(factor: Factor) -> Solution:
    """By the SVD of R, with its columns scaled so that their units do not count as ill-conditioning."""
    mean, lengths = factor.origin + factor.offset, np.linalg.norm(factor.triangle, axis=0)
    # A predictor far from zero was rounded when it was stored, and that much of it is not information.
    noise = REDUNDANT * lengths + 2 * math.ulp(1.0) * math.sqrt(factor.n) * np.abs(mean)
    kept = list(range(len(mean) - 1))
    while True:
        triangle = _triangle(factor.triangle[:, [*kept, -1]])
        triangle = np.pad(triangle, ((0, len(kept) + 1 - len(triangle)), (0, 0)))
        weak = np.flatnonzero(np.abs(triangle.diagonal()[:-1]) <= noise[kept])
        if not len(weak):
            break
        del kept[weak[0]]
    u, singular, vt = np.linalg.svd(triangle[:-1, :-1] / lengths[kept])
    root = vt.T / singular / lengths[kept, None]  # The inverse of X'X is this times its transpose.
    response = triangle[:-1, -1]
    slopes = root @ (u.T @ response)
    variances = [1 / factor.n + np.square(mean[kept] @ root).sum(), *np.square(root).sum(axis=1)]
    beta = np.array([mean[-1] - mean[kept] @ slopes, *slopes])
    return Solution(kept, beta, np.sqrt(variances), float(response @ response), float(triangle[-1, -1] ** 2))
