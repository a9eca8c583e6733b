"""Centres and scales dosages, as the screens take them."""

import math

import numpy as np

from chunkstat.kernels.dosages.pair_basis import STEP, centre
from chunkstat.kernels.jit.compile import borrowing_kernel
from chunkstat.kernels.jit.simd import convert, load, maximum, store


@borrowing_kernel
def measure(dosages: np.ndarray, basis: np.ndarray, means: np.ndarray, scales: np.ndarray) -> None:
    """Each variant's mean, and what then brings it to length 1, or 0 for a constant. `basis` is scratch."""
    for v in range(len(dosages)):
        _, means[v], _, squares, _, _, _, _ = centre(dosages, v, v, basis)
        scales[v] = 1 / math.sqrt(squares) if squares else 0.0


@borrowing_kernel
def fill_powers(
    dosages: np.ndarray, start: int, means: np.ndarray, scales: np.ndarray, powers: np.ndarray
) -> None:
    """The powers 0, 1 and 2 of the standardised dosages, with 0 for a missing one.

    powers  (3, variants, samples from `start` on) float32, padded as the dosages are
    """
    _, count, width = powers.shape
    for v in range(count):
        for at in range(0, width, STEP):
            x = convert(load(dosages, v * dosages.shape[1] + start + at, STEP), np.float64)
            present = maximum(x * 0.0 + 1.0, 0.0)
            x = convert((maximum(x, -1e39) - means[v]) * present * scales[v], np.float32)
            store(powers, v * width + at, convert(present, np.float32))
            store(powers, (count + v) * width + at, x)
            store(powers, (2 * count + v) * width + at, x * x)
