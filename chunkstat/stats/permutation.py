"""The traits under the null hypothesis: shuffled, or supplied by the user."""

from dataclasses import dataclass

import numpy as np

from chunkstat.kernels.shuffle import shuffle


@dataclass(frozen=True)
class NullTraits:
    count: int
    seed: int = 0
    strata: np.ndarray | None = None  # (samples,)
    supplied: np.ndarray | None = None  # (count, samples)

    def of(self, trait: np.ndarray, permutations: range) -> np.ndarray:
        """(permutations, samples) versions of `trait`, in its dtype. Its NaN stay in place."""
        if self.supplied is not None:
            return self.supplied[permutations.start : permutations.stop].astype(trait.dtype)
        present = ~np.isnan(trait)
        if present.all():
            return trait[self.orders(present, permutations)]
        shuffled = np.full((len(permutations), len(trait)), np.nan, trait.dtype)
        shuffled[:, present] = trait[present][self.orders(present, permutations)]
        return shuffled

    def orders(self, present: np.ndarray, permutations: range) -> np.ndarray:
        """(permutations, present samples) indices into the samples of the mask `present`."""
        strata = np.zeros(present.sum(), int) if self.strata is None else self.strata[present]
        members = np.argsort(strata, kind="stable")
        start = np.searchsorted(strata[members], strata[members])
        orders = np.empty((len(permutations), len(members)), np.int32)
        shuffle(self.seed, permutations.start, members, start, orders)
        return orders
