"""The kernel for quantitative traits: its sums are right, and its gates and screens drop nothing."""

from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from chunkstat.analyses.pairs import banded
from chunkstat.analyses.pairs.batches import QuantitativeBatch
from chunkstat.analyses.pairs.levels import as_block
from chunkstat.kernels.counting import pack_samples
from chunkstat.kernels.jit.lookups import LOOKS_UP
from chunkstat.kernels.moments import SIZE, SQUARES, SUM
from chunkstat.stats.catalogue import TESTS
from chunkstat.stats.tables import exact_trait
from tests.support.pair_reference import random_calls
from tests.support.shared_floor import check_shared_floors

SEEDS = st.integers(0, 2**31)
QUANTITATIVE = [TESTS["linear"], TESTS["anova"], TESTS["interaction"].counterpart, TESTS["trend"].counterpart]


def awkward_traits(rng, calls, lanes):
    """Noise with tails of one kind, and in half of the studies large effects, some at missing calls."""
    shape = lanes, calls.shape[1]
    kinds = [
        rng.normal(size=shape),
        rng.standard_t(1.5, shape),
        rng.lognormal(size=shape),
        rng.random(shape) < 0.2,
    ]
    traits = kinds[rng.integers(len(kinds))].astype(float)
    for trait in traits[: rng.choice([0, lanes])]:
        a, b = calls[rng.choice(len(calls), 2)]
        trait += rng.normal(size=4) ** 3 @ [a, b, a * b, 3 * (a < 0)]
    return traits


def whole(traits):
    return np.array([exact_trait(trait)[0] for trait in traits])


@pytest.mark.skipif(not LOOKS_UP, reason="this CPU counts bit planes instead")
@pytest.mark.parametrize("samples", [3, 64, 379, 6001])
def test_margins_are_the_plain_sums_even_where_a_trait_is_sorted(samples):
    rng = np.random.default_rng(samples)
    calls = random_calls(rng, 300, samples, 0.05)
    traits = rng.normal(size=(13, samples))
    traits[0].sort()  # Its partial sums are the largest that there can be.
    batch = QuantitativeBatch(whole(traits))
    levels = pack_samples(calls[:, None] == np.arange(3)[:, None])
    block = as_block(levels, 0, samples, None, np.zeros(len(calls), np.int64))
    margins = (
        banded.lay_out(batch, block, block)[1].second_margins.transpose(0, 2, 1, 4, 3).reshape(18, -1, 3)
    )
    planes = np.unpackbits(block.planes.view(np.uint8), axis=2, count=samples, bitorder="little")
    rounded = np.vstack([np.ones(samples), batch.rounded])
    np.testing.assert_array_equal(margins[:14, :300], (planes @ rounded.T).transpose(2, 0, 1))
    assert (batch.shift > 0) == (samples == 6001)


@pytest.mark.parametrize(("levels", "missing"), [(3, 0), (3, 0.02), (5, 0), (7, 0.3)])
def test_exact_tables_are_the_plain_sums(levels, missing):
    rng = np.random.default_rng(levels)
    calls = random_calls(rng, 8, 203, missing, levels)
    traits = whole(rng.normal(size=(4, 203)))
    found = rng.integers(0, [8, 8, 4], (50, 3), np.int32)
    tables = QuantitativeBatch(traits).tables(
        pack_samples(calls[:, None] == np.arange(levels)[:, None]), found
    )
    for table, (i, j, lane) in zip(tables, found, strict=True):
        called = (calls[i] >= 0) & (calls[j] >= 0)
        cell, y = (calls[i] * levels + calls[j])[called], traits[lane, called]
        assert table[SIZE].tolist() == np.bincount(cell, minlength=levels**2).tolist()
        assert table[SUM].tolist() == np.bincount(cell, y, levels**2).tolist()
        assert table[SQUARES].sum() == pytest.approx(y @ y, rel=1e-13)


@pytest.mark.parametrize("test", QUANTITATIVE, ids=lambda test: test.name)
@settings(max_examples=20)
@given(SEEDS, st.sampled_from([6, 40, 379, 900, 3000]), st.sampled_from([0, 0, 0.003, 0.15]))
def test_every_test_that_reaches_a_shared_floor_comes_through(test, seed, samples, missing):
    rng = np.random.default_rng(seed)
    calls, lanes = random_calls(rng, 40, samples, missing), int(rng.choice([6, 7, 13]))
    calls[-8:] = np.where(rng.random((8, samples)) < 0.03, calls[-8:], 0)  # Rare alleles.
    with patch.object(banded, "_group", return_value=int(rng.integers(1, banded.GROUP + 1))):
        check_shared_floors(test, calls, awkward_traits(rng, calls, lanes))
