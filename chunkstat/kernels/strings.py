"""Between Arrow's strings and Zarr's, where a count comes first and each string follows its length."""

import numpy as np

from chunkstat.kernels.compile import kernel


@kernel
def remove_lengths(stored: np.ndarray, offsets: np.ndarray, letters: np.ndarray) -> bool:
    """stored, letters: uint8 of one size. offsets: zeroed int32 (strings + 1,). False if they do not fit."""
    at, filled = 4, 0
    for index in range(1, len(offsets)):
        if at + 4 > len(stored):
            return False
        length = 0
        for byte in range(4):
            length |= np.int64(stored[at + byte]) << (8 * byte)
        at += 4
        if at + length > len(stored):
            return False
        for byte in range(length):
            letters[filled + byte] = stored[at + byte]
        at, filled = at + length, filled + length
        offsets[index] = filled
    return at == len(stored)
