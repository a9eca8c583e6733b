"""The one interface between a trait and the scans, and the simplest model: the trait as it is."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from chunkstat.models.resampling import Resampling
from chunkstat.stats.extremes import extreme_samples
from chunkstat.stats.tables import exact_trait


class NullModel:
    """Fitted to one trait, on the samples that have it. It gives the trait to scan, and the null traits.

    A subclass takes something out of the trait in `adjust`. What is left must be exchangeable under the
    null hypothesis, or else the subclass must override `draw`. No scan knows which model it has.
    """

    unit = 1.0  # The size of 1 in `trait`, on the user's scale.
    # After `for_tables`: nested sets of extreme samples, each with a `trait` for the tests that lack them.
    tamed: Sequence[tuple[np.ndarray, np.ndarray]] = ()
    tamed_units: Sequence[float] = ()  # The `unit` of each of those traits.

    def __init__(self, values: np.ndarray, resampling: Resampling, classes: int = 0) -> None:
        """`values` (samples,) are numbers or, with `classes`, codes from 0. NaN is missing."""
        self.present, self.classes = ~np.isnan(values), classes
        self.resampling = resampling.among(self.present)
        known = values[self.present]
        self.trait = known.astype(np.int8) if classes else self.adjust(known)

    @property
    def permutations(self) -> int:
        return self.resampling.count

    @property
    def shuffled(self) -> bool:
        """The null traits are the trait in other orders."""
        return self.resampling.supplied is None

    def adjust(self, values: np.ndarray) -> np.ndarray:
        """What the model leaves of a trait, real or supplied, over the samples present."""
        return values

    def draw(self, permutations: range) -> np.ndarray:
        """(permutations, samples present) null traits. Each depends on the seed and its number alone."""
        supplied = self.resampling.supplied
        if supplied is None:
            return self.trait[self.resampling.orders(len(self.trait), permutations)]
        rows = supplied[permutations.start : permutations.stop]
        return np.array([self.adjust(values) for values in rows], self.trait.dtype)

    def for_tables(self) -> "NullModel":
        """As the kernels that add up tables need it: numbers are made whole, so that their sums are exact.

        It holds nothing of the fit, so it is cheap to send to the workers.
        """
        if self.classes:
            return self
        whole, supplied = NullModel(self.trait, Resampling()), self.resampling.supplied
        whole.present, (whole.trait, whole.unit) = self.present, exact_trait(self.trait)
        tamed, units = [], []
        for samples in extreme_samples(self.trait[None]).get(0, ()):
            values = self.trait.copy()
            values[samples] = np.median(values)
            trait, unit = exact_trait(values)
            tamed.append((samples, trait))
            units.append(unit)
        whole.tamed, whole.tamed_units = tamed, units
        if supplied is not None:
            supplied = np.array([exact_trait(self.adjust(values))[0] for values in supplied])
        whole.resampling = replace(self.resampling, supplied=supplied)
        return whole


def draw_together(
    models: Iterable[NullModel], permutations: range, size: int
) -> Iterator[tuple[np.ndarray, np.ndarray | None]]:
    """The null traits of models with the same samples, `size` models at a time.

    Shuffles are made once and not written out: the null traits are each of (rows, samples) values in each of
    (permutations, samples) orders or, without orders, the values as they stand.
    """
    models, orders = iter(models), None
    while batch := list(itertools.islice(models, size)):
        if not batch[0].shuffled:
            values = np.concatenate([model.draw(permutations) for model in batch])
        else:
            values = np.array([model.trait for model in batch])
            orders = batch[0].resampling.orders(values.shape[1], permutations) if orders is None else orders
        del batch  # Each holds a copy of its trait.
        yield values, orders
