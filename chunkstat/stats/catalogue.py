"""One record for each statistic. Options, scans and reports take all that they know of it from here."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

from chunkstat.errors import InputError
from chunkstat.stats.deferred import DeferredModule

if TYPE_CHECKING:
    from chunkstat.stats import interaction, measures, pair_terms, screening, tables, tails
else:
    interaction, measures, pair_terms, screening, tables, tails = (
        DeferredModule(f"chunkstat.stats.{name}")
        for name in ("interaction", "measures", "pair_terms", "screening", "tables", "tails")
    )


@dataclass(frozen=True)
class Statistic:
    """`formula` takes a stack of tables whose columns are genotypes or, for pairs, their combinations.

    The rows are the trait's classes or, for numbers, each column's size, Σy and Σy². A measure has no trait,
    and its tables cross the two variants' genotypes.
    """

    name: str
    label: str
    trait: Literal["classes", "numbers"] | None
    formula: Callable[..., tables.Statistics]
    tail: tails.Tail | None = None  # Without one, tests are ranked by the statistic.
    # Bounds the statistic in the pair kernels. Without one, every pair is computed exactly.
    screen: Callable[[screening.Setting], screening.Screen] | None = None
    signed: bool = False  # Both signs are extreme.
    scored: bool = False  # The formula takes `scores` for the columns, and the classes must have an order.
    # The test of either variant by itself, where that is another test. Such a statistic is for pairs only.
    alone: Statistic | None = None
    joint: bool = True  # On a pair, it responds to main effects too.
    estimates: Callable[[Any], tuple[Any, Any]] | None = None  # The effect and its standard error.
    # The same question for numbers. It scans two classes that a null model has turned into residuals.
    counterpart: Statistic | None = None
    takes_numbers: bool = False  # A quantitative trait is scanned with the counterpart too, not refused.
    takes_dosages: bool = False  # As a test of pairs, it fits them as they are, by `dosage_fits`.
    terms: Callable[[int, Sequence[float] | None], tuple[Any, int]] = pair_terms.combinations  # To refit it.

    @property
    def need(self) -> Literal["classes", "numbers", "classes first", "either"]:
        """How a trait must be read for it."""
        return "classes first" if self.takes_numbers else self.trait or "either"

    def checked_scores(self, given: Sequence[float] | None, levels: int) -> tuple[float, ...] | None:
        """The score of each genotype, or None for a statistic that has no use for them."""
        if not self.scored:
            if given is not None:
                takers = " or ".join(name for name, test in TESTS.items() if test.scored)
                raise InputError(f"--scores applies to --test {takers}, not to {self.name}")
            return None
        scores = tuple(map(float, range(levels) if given is None else given))
        if len(scores) != levels:
            raise InputError(f"--scores has {len(scores)} values, but the variants have {levels} levels")
        if len(set(scores)) == 1:
            raise InputError("--scores are all equal, so there is no trend to test")
        return scores

    def check_classes(self, trait: str, labels: Sequence[str]) -> None:
        if self.scored and len(labels) > 2 and not all(map(_is_number, labels)):
            raise InputError(
                f"--test {self.name} needs ordered classes, but the trait {trait!r} has {len(labels)} that "
                "are words. Number them in their order, or use --test chi2"
            )

    def of_variants(self, scores: Sequence[float] | None) -> Callable[[Any], tables.Statistics]:
        return self.formula if scores is None else partial(self.formula, scores=scores)

    def of_pairs(self, scores: Sequence[float] | None) -> Callable[[Any], tables.Statistics]:
        """Of tables with L² columns. A pair's score is the sum of its variants'."""
        if self.trait is None:
            return partial(_of_square_tables, self.formula)
        return self.of_variants(scores and [a + b for a in scores for b in scores])


def _by_name(*records: Statistic) -> dict[str, Statistic]:
    return {record.name: record for record in records}


_ANOVA = Statistic("anova", "ANOVA", "numbers", tables.anova, tails.f_tail, screening.anova)
_CHI2 = Statistic(
    "chi2", "chi-square", "classes", tables.chi2, tails.chi2_tail, screening.chi2, counterpart=_ANOVA
)
_G = Statistic("g", "G", "classes", tables.g, tails.chi2_tail, screening.g, counterpart=_ANOVA)
_SLOPE = Statistic(
    "trend",
    "linear regression",
    "numbers",
    interaction.additive,
    tails.f_tail,
    screening.slope,
    scored=True,
    terms=pair_terms.summed_scores,
)
_TWO_WAY = Statistic(
    "interaction",
    "two-way ANOVA",
    "numbers",
    interaction.two_way,
    tails.f_tail,
    screening.two_way,
    alone=_ANOVA,
    joint=False,
    terms=pair_terms.crossed_factors,
)

TESTS = _by_name(
    _CHI2,
    _G,
    Statistic(
        "mi",
        "mutual information",
        "classes",
        tables.mutual_information,
        tails.mutual_information_tail,
        screening.mutual_information,
        counterpart=_ANOVA,
    ),
    Statistic(
        "trend",
        "trend",
        "classes",
        tables.trend,
        tails.chi2_tail,
        screening.trend,
        scored=True,
        counterpart=_SLOPE,
    ),
    _ANOVA,
    Statistic(
        "interaction",
        "interaction",
        "classes",
        interaction.interaction,
        tails.chi2_tail,
        screening.interaction,
        alone=_G,
        joint=False,
        counterpart=_TWO_WAY,
        takes_numbers=True,
    ),
    Statistic(
        "linear",
        "linear interaction",
        "numbers",
        interaction.linear,
        tails.t_tail,
        screening.linear,
        signed=True,
        alone=_SLOPE,
        joint=False,
        estimates=interaction.linear_estimates,
        takes_dosages=True,
        terms=pair_terms.product,
    ),
)

MEASURES = _by_name(
    replace(_CHI2, trait=None, screen=screening.chi2_of_variants),
    replace(_G, trait=None, screen=screening.g_of_variants),
    Statistic("pcc", "contingency coefficient", None, measures.pcc, screen=screening.pcc),
    Statistic("smc", "simple matching coefficient", None, measures.smc, screen=screening.smc),
    Statistic("kappa", "Cohen's kappa", None, measures.kappa, screen=screening.kappa),
    Statistic("r2", "r-squared", None, measures.r2, screen=screening.r2),
)

VARIANT_TESTS = {name: test for name, test in TESTS.items() if test.alone is None}
STATISTICS = MEASURES | TESTS


def pair_test(choice: str | Callable[[Any], Any]) -> Statistic:
    """A test by its name, or the record of a user's own function of the tables."""
    if isinstance(choice, str):
        return TESTS[choice]
    formula = partial(tables.users_statistic, choice)
    return Statistic("a function", "your own", "classes", formula, alone=_CHI2)


def _of_square_tables(formula: Callable[[Any], tables.Statistics], counts: Any) -> tables.Statistics:
    levels = math.isqrt(counts.shape[-1])
    return formula(counts.reshape(-1, levels, levels))


def _is_number(label: str) -> bool:
    try:
        return math.isfinite(float(label))
    except ValueError:
        return False
