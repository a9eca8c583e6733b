"""A rate over many simulated studies, with its 95% interval, and a Markdown table of such rates."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

ALPHA = 0.05


@dataclass(frozen=True)
class Rate:
    setting: str
    name: str
    studies: int
    value: float
    low: float
    high: float
    most: float | None  # What the rate should not exceed. Power has no such limit.
    known_to_miss: bool = False  # The manual states it as a limit of the method.
    digits: int = 3

    @property
    def missed(self) -> bool:
        return self.most is not None and bool(self.low > self.most)


def proportion(setting: str, name: str, outcomes: Sequence[bool], most: float | None = ALPHA) -> Rate:
    """The share of studies in which something happened, with Clopper and Pearson's exact interval."""
    test = stats.binomtest(int(sum(outcomes)), len(outcomes))
    return Rate(setting, name, len(outcomes), test.statistic, *test.proportion_ci(0.95), most)


def mean_share(setting: str, name: str, shares: Sequence[float], most: float | None = ALPHA) -> Rate:
    """The mean of one share from each study, such as that of false discoveries, with Student's interval."""
    mean, reach = float(np.mean(shares)), stats.t.ppf(0.975, len(shares) - 1) * stats.sem(shares)
    return Rate(setting, name, len(shares), mean, max(mean - reach, 0), min(mean + reach, 1), most)


def markdown(rates: Iterable[Rate]) -> str:
    lines = ["| Setting | Rate | Studies | Observed | 95% interval | Limit |", "|---|---|---|---|---|---|"]
    for rate in rates:
        limit = "" if rate.most is None else f"{rate.most:g}" + " **missed**" * rate.missed
        value, low, high = (f"{each:.{rate.digits}f}" for each in (rate.value, rate.low, rate.high))
        figures = f"{rate.studies:,} | {value} | {low} to {high}"
        lines.append(f"| {rate.setting} | {rate.name} | {figures} | {limit} |")
    return "\n".join(lines)
