"""The sieve of a binary trait drops nothing, whatever it takes off for main effects and large cells."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from chunkstat.stats.catalogue import TESTS
from tests.support.pair_reference import random_calls
from tests.support.shared_floor import check_shared_floors


@pytest.mark.parametrize("test", ["g", "interaction"])
@settings(max_examples=15)
@given(st.integers(0, 2**31), st.sampled_from([60, 379, 2000]), st.sampled_from([0.03, 0.2, 0.5, 0.8]))
def test_every_test_that_reaches_a_shared_floor_comes_through(test, seed, samples, share):
    rng = np.random.default_rng(seed)
    calls, lanes = random_calls(rng, 16, samples, rng.choice([0, 0, 0.02])), rng.choice([4, 19])
    effects = rng.normal(size=(2, lanes, 16)) * (rng.random((2, lanes, 16)) < rng.choice([0, 0.1]))
    liability = effects[0] @ calls + (effects[1] @ calls) ** 2 / 4 + rng.normal(size=(lanes, samples))
    cases = share * samples + rng.choice([0, 5]) * rng.random((lanes, 1))
    traits = (liability.argsort().argsort() < cases).astype(np.int8)
    # One lane that is not cleared takes its neighbours to the screen, so they are made alike.
    check_shared_floors(TESTS[test], calls, np.repeat(traits, 16, axis=0), 2)
