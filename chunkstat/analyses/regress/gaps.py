"""What the missing calls of some variants do to their tests, in the terms of a cis scan's screen.

Let Q be the basis at the samples that a variant drops, A = (I − QQ')⁻¹, and w the variant's products with the
basis. A column's adjusted product is as if those calls were the *weights* AQw, and its sum of squares falls
by q'Aq, for q its entries there. A lies between a diagonal matrix, the *reach*, and a *share* of that.
"""

from dataclasses import dataclass, replace

import numpy as np

from chunkstat.kernels.linear.products import WORD

# A variant that drops more samples, or leaves less of some covariate, is not screened.
MOST_DROPPED, LEAST_KEPT = 100, 1e-3
GATHERED = 1 << 18  # Numbers that are worked on at a time.


@dataclass(frozen=True)
class Gaps:
    starts: np.ndarray  # (variants + 1,) into the next three.
    samples: np.ndarray
    weights: np.ndarray
    reach: np.ndarray
    share: np.ndarray  # (variants,) 0 for one that drops nothing, and NaN for one that is not screened.

    @classmethod
    def imputed(cls, bitmap: np.ndarray, counts: np.ndarray, means: np.ndarray) -> "Gaps":
        """`bitmap` is the `missing` of `add_calls`. The samples come in the order of `list_missing`."""
        rows = bitmap[counts > 0].view(np.uint8)
        bits = np.nonzero(np.unpackbits(rows, axis=1, bitorder="little"))[1].astype(np.int32)
        samples = bits & -WORD | bits >> 1 & 15 | (bits & 1) << 4  # The two halves of a word are interleaved.
        starts = np.append(0, np.cumsum(counts))
        return cls(starts, samples, np.repeat(means, counts), np.zeros(len(samples)), np.zeros(len(counts)))

    def dropped(self, basis: np.ndarray, rank: int, products: np.ndarray) -> "Gaps":
        """The same calls, left out. The basis and the variants' products with it are in panels."""
        rows, w = (np.concatenate(list(panels), axis=1)[:, :rank] for panels in (basis, products))
        counts, (weights, reach) = np.diff(self.starts), np.zeros((2, len(self.samples)))
        share = np.where(counts > 0, np.nan, 0)
        for count in np.unique(counts[(counts > 0) & (counts <= MOST_DROPPED)]):
            alike = np.flatnonzero(counts == count)
            for variants in np.array_split(alike, -(-len(alike) * count * (rank + count) // GATHERED)):
                places = self.starts[variants, None] + np.arange(count)
                q = rows[self.samples[places]]
                kept = np.eye(count) - q @ q.transpose(0, 2, 1)
                good = np.linalg.eigvalsh(kept)[:, 0] > LEAST_KEPT
                a, places, variants = np.linalg.inv(kept[good]), places[good], variants[good]
                weights[places] = (a @ (q[good] @ w[variants, :, None]))[..., 0]
                diagonal = np.einsum("vii->vi", a)
                spectrum = np.linalg.eigvalsh(a / np.sqrt(diagonal[:, :, None] * diagonal[:, None]))
                reach[places], share[variants] = diagonal * spectrum[:, -1:], spectrum[:, 0] / spectrum[:, -1]
        return replace(self, weights=weights, reach=reach, share=share)

    def total(self, values: np.ndarray) -> np.ndarray:
        """For each variant, of a value for each missing call."""
        return np.diff(np.append(0, np.cumsum(values))[self.starts])
