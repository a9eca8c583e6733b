"""The table of a cis scan with a row for each trait: its best variant, and how that compares with chance."""

from typing import Any

import numpy as np
import pyarrow as pa

from chunkstat import arrow
from chunkstat.analyses.regress.linear_scan import Found, best_of_each_trait, describe
from chunkstat.pipeline.rows import FIELDS
from chunkstat.results.folder import ResultFolder
from chunkstat.stats.beta import beta_p, fit_beta, log_terms
from chunkstat.stats.multiplicity import benjamini_hochberg
from chunkstat.stats.ranking import lowered
from chunkstat.study.loading import Study

_BITS = 80  # Logarithms are added as whole multiples of 2⁻⁸⁰, so that their order changes nothing.


def _whole_sum(values: np.ndarray) -> int:
    """The exact sum of the whole parts, 40 bits at a time."""
    total = 0
    for shift in (80, 40, 0):
        digits = np.trunc(np.ldexp(values, -shift))
        total, values = (
            total + (int(digits.astype(np.int64).sum()) << shift),
            values - np.ldexp(digits, shift),
        )
    return total


class TraitTable:
    """Of the permutations' maxima it keeps only a count and the two sums that fix a beta distribution."""

    def __init__(self, traits: int, permutations: int, alpha: float) -> None:
        self.permutations, self.alpha = permutations, alpha
        self.tests = np.zeros(traits, np.int64)
        self.best: np.ndarray | None = None  # A row for each trait; its `second` is −1 until it has a test.
        self.reached, self.fitted = np.zeros(traits, np.int64), np.zeros(traits, np.int64)
        self.logs = np.zeros((2, traits), object)

    def observed(self, found: Found) -> None:
        for trait, tests in found.tests.items():
            self.tests[trait] += tests
        for rows in found.best:
            if self.best is None:
                self.best = np.zeros(len(self.tests), rows.dtype)
                self.best["second"] = -1
            holders = self.best[rows["second"]]
            self.best[rows["second"]] = best_of_each_trait(
                np.concatenate([rows, holders[holders["second"] >= 0]])
            )

    def permuted(self, traits: np.ndarray, maxima: np.ndarray) -> None:
        """`maxima` is the best −log₁₀ p of each of (traits, permutations)."""
        if self.best is None:
            return
        self.reached[traits] += (maxima >= lowered(self.best["neg_log_p"][traits, None])).sum(axis=1)
        for trait, scores in zip(traits, maxima, strict=True):
            terms = log_terms(scores)
            self.fitted[trait] += len(terms[0])
            for index, logs in enumerate(terms):
                self.logs[index, trait] += _whole_sum(np.ldexp(logs, _BITS))

    def finish(self, folder: ResultFolder, study: Study, empty: np.ndarray) -> dict[str, Any]:
        """`empty` marks the traits whose window holds no variant."""
        tested, positions = self.tests > 0, study.trait_positions
        assert positions is not None
        best = np.empty(0, FIELDS) if self.best is None else self.best[tested]
        named = dict(describe(best, study))
        del named["trait"]
        position = study.variants.position[study.selection.variants[best["first"]]]
        columns = {
            **{name: named.pop(name) for name in list(named) if name not in ("beta", "standard_error")},
            "distance": position - position.clip(positions.start[tested], positions.end[tested]),
            "n": best["n"],
            **named,
            **{name: best[name] for name in ("statistic", "df")},
            "p_value": 10.0 ** -best["neg_log_p"],
            "neg_log_10_p_value": best["neg_log_p"],
        }
        findings = {"traits_tested": len(best)}
        if self.permutations:
            columns |= self._error_rates(tested, best["neg_log_p"])
            findings["trait_discoveries"] = int(
                np.count_nonzero(np.asarray(columns["q_value"]) <= self.alpha)
            )

        places = arrow.numbers(np.cumsum(tested) - 1, ~tested)
        table = {"trait": arrow.texts(study.trait_names), "variants": self.tests}
        for name, values in columns.items():
            table[name] = (values if isinstance(values, pa.Array) else arrow.numbers(values)).take(places)
        table["note"] = arrow.labels(("no test", "no variant in the window"), np.where(tested, -1, empty))
        folder.write("traits", [table])
        return findings

    def _error_rates(self, tested: np.ndarray, neg_log_p: np.ndarray) -> dict[str, np.ndarray]:
        with np.errstate(invalid="ignore"):
            a, b = fit_beta(*np.ldexp(self.logs[:, tested].astype(float), -_BITS) / self.fitted[tested])
        p_beta = beta_p(neg_log_p, a, b)
        return {
            "p_empirical": (1 + self.reached[tested]) / (1 + self.permutations),
            "beta_shape1": a,
            "beta_shape2": b,
            "p_beta": p_beta,
            "q_value": benjamini_hochberg(p_beta, len(p_beta)),
        }
