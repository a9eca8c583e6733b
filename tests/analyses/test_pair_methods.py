"""No screen, bound, tile size or thread count changes a byte of a pair scan."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import chunkstat
from chunkstat.analyses.pairs import methods, pair_scan
from chunkstat.analyses.pairs.batches import batch_of
from chunkstat.analyses.pairs.pair_layout import ANY_DISTANCE, PairLayout
from chunkstat.analyses.pairs.pair_scan import PairScan
from chunkstat.analyses.pairs.pair_tiles import PairTiler
from chunkstat.analyses.pairs.search import Method, Work
from chunkstat.io.genotypes.arrays import ArrayGenotypes
from chunkstat.kernels.jit.lookups import LOOKS_UP
from chunkstat.models.null_model import NullModel
from chunkstat.models.resampling import Resampling
from chunkstat.pipeline.null_summary import NullSummary
from chunkstat.pipeline.rows import Keep
from chunkstat.stats.catalogue import pair_test
from chunkstat.study.selection import Selection
from tests.support import pair_reference as reference
from tests.support.pair_runs import TESTS, random_trait, run
from tests.support.shuffles import shuffles

SEEDS = st.integers(0, 2**31)
BOUNDED = [(name, test) for name in ("fastanova", "coe", "fastchi") for test in methods.bounded_tests(name)]


def contents(result):
    return [(result.path / name).read_bytes() for name in ("results.tsv", "null.tsv")], result.summary[
        "tests"
    ]


def in_tiles(edge, *arguments, screened=True, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(PairTiler, "_edge", lambda *_: edge)
        if not screened:
            patch.setattr(pair_scan, "MOST_SCREENED_LEVELS", 0)
        return run(*arguments, **options)


@pytest.mark.parametrize(("test", "classes"), TESTS)
@settings(max_examples=8)
@given(
    SEEDS,
    st.sampled_from([7, 12, 64, 131, 700]),
    st.sampled_from([0, 0.01, 0.2]),
    st.sampled_from([3, 41, 270]),
)
def test_screens_and_team_lose_nothing(test, classes, seed, samples, missing, permutations):
    rng = np.random.default_rng(seed)
    calls = reference.random_calls(rng, int(rng.integers(6, 18)), samples, missing)
    study = calls, random_trait(rng, test, samples, classes), test
    options = {"permutations": permutations, "top": int(rng.integers(1, 9)), "no_pooled": seed % 3 == 0}
    options["rank"] = rng.choice(["p", "statistic"]).item()
    expected = contents(in_tiles(64, *study, **options, screened=False, threads=1))
    for method in ("exhaustive", "team"):
        assert contents(in_tiles(int(rng.integers(4, 12)), *study, **options, method=method)) == expected


@pytest.mark.parametrize("samples", [150, 2500])
def test_several_runs_bands_and_batches_of_quantitative_traits(samples):
    rng = np.random.default_rng(samples)
    calls = reference.random_calls(rng, 300, samples)
    calls[200:][rng.random(calls[200:].shape) < 0.01] = -1
    trait = random_trait(rng, "linear", samples)
    for study, options in (
        ((calls, trait, "linear"), {"permutations": 7, "top": 300}),
        ((calls[190:210], trait, "linear"), {"permutations": 530, "top": 3}),
    ):
        plain = in_tiles(512, *study, **options, screened=False)
        assert contents(in_tiles(512, *study, **options)) == contents(plain)


def test_several_strips_batches_and_groups():
    rng = np.random.default_rng(0)
    study = reference.random_calls(rng, 600, 300, 0.01), random_trait(rng, "chi2", 300)
    plain = in_tiles(1024, *study, permutations=2, top=500, screened=False)
    assert contents(in_tiles(1024, *study, permutations=2, top=500)) == contents(plain)
    assert in_tiles(256, *study, top=500, method="team").table.statistic.equals(plain.table.statistic)
    study = study[0][:150], study[1]
    results = [
        in_tiles(256, *study, permutations=1100, top=50, method=method) for method in ("exhaustive", "team")
    ]
    assert contents(results[0]) == contents(results[1])
    last = in_tiles(256, *study, null_traits=shuffles(study[1], range(1090, 1100)).T, screened=False)
    assert list(results[0].null.statistic[1090:]) == list(last.null.statistic)
    assert results[0].summary["pruned"] == 0 < 0.5 < results[1].summary["pruned"]


@pytest.mark.parametrize(("method", "test"), BOUNDED)
@settings(max_examples=10)
@given(SEEDS, st.sampled_from([4, 9, 32, 70]), st.sampled_from(["no_pooled", "critical_only", "quiet"]))
def test_bounds_agree_with_exhaustive(method, test, seed, samples, question):
    rng = np.random.default_rng(seed)
    calls = reference.random_calls(rng, int(rng.integers(6, 40)), samples, levels=2) * rng.choice([1, 2])
    trait = random_trait(rng, test, samples)
    options = {
        "permutations": 19,
        "alpha": 0.1,
        "top": 5,
        "rank": rng.choice(["p", "statistic"]).item(),
        question: True,
    }
    expected = in_tiles(64, calls, trait, test, method="exhaustive", **options)
    result = in_tiles(int(rng.integers(5, 16)), calls, trait, test, method=method, **options)
    assert contents(result) == contents(expected)
    assert (result.summary["critical_value"], result.summary["method"]) == (
        expected.summary["critical_value"],
        method,
    )


@pytest.mark.parametrize(
    ("method", "test", "classes"),
    [(*pair, 2) for pair in BOUNDED] + [("exhaustive", *pair) for pair in TESTS],
)
@settings(max_examples=25)
@given(SEEDS, st.sampled_from([10, 33, 200, 5000, 19_000]), st.sampled_from([30, 64]))
def test_no_bound_is_below_its_statistic(method, test, classes, seed, samples, lanes):
    """With each lane's floor at its own statistic, the pair must come through in every lane."""
    rng, bounded = np.random.default_rng(seed), method != "exhaustive"
    calls = reference.random_calls(
        rng, 2, samples, 0 if bounded else rng.choice([0, 0.1]), 2 if bounded else 3
    )
    trait, quantitative = random_trait(rng, test, samples, classes), test in ("anova", "linear")
    traits = shuffles(trait, range(lanes))
    for lane in range(lanes // 2):  # Effects of every size, up to the bound itself.
        noisy = (calls[0] == calls[1]) + rng.normal(size=samples) * lane**2 / 30
        traits[lane, np.argsort(noisy)] = np.sort(trait)
    model = NullModel(traits[0], Resampling(lanes, supplied=traits), 0 if quantitative else classes)
    scan = PairScan(
        Selection.of(ArrayGenotypes.from_array(calls)),
        PairLayout(np.arange(2), np.zeros(2, np.int64), [], 0, ANY_DISTANCE),
        pair_test(test),
        model.for_tables(),
        Keep(),
        "statistic",
        pair_test(test).checked_scores(None, 3),
    )

    def passed(chosen, floors):
        null, found = NullSummary(scan.ranking, np.empty(0), range(lanes), floors), np.full(lanes, np.nan)
        batch = batch_of(scan.model, range(lanes))
        for *_, lane, tests in scan.tests(range(1), range(1, 2), batch, null, chosen, Work()):
            found[lane] = scan.ranking.size(tests.statistic)
        return found

    exact, chosen = passed(None, 0), methods.bounded(method) if bounded else Method()
    np.testing.assert_array_equal(passed(chosen, np.nan_to_num(exact)), exact)


@pytest.mark.parametrize(
    ("test", "samples", "linked", "chosen"),
    [
        ("anova", 16, False, "exhaustive" if LOOKS_UP else "fastanova"),
        ("anova", 60, False, "exhaustive"),
        ("anova", 600, True, "exhaustive" if LOOKS_UP else "team"),
        ("anova", 9000, True, "team"),
        ("anova", 9000, False, "exhaustive"),
        ("chi2", 9000, True, "team"),
        ("chi2", 600, False, "exhaustive"),
    ],
)
def test_auto_takes_the_method_that_suits_the_data(monkeypatch, test, samples, linked, chosen):
    monkeypatch.setattr(methods.costs, "WORTH_CHOOSING", 0)
    rng = np.random.default_rng(3)
    calls = rng.integers(0, 2, (1 if linked else 200, samples)) ^ (rng.random((200, samples)) < 0.01)
    study, options = (
        (calls, random_trait(rng, test, samples), test),
        {"permutations": 255, "critical_only": True},
    )
    result = in_tiles(64, *study, threads=1, **options)
    assert result.summary["method"] == chosen
    assert contents(result) == contents(in_tiles(64, *study, method="exhaustive", **options))


def test_the_critical_value_alone_prunes_hardest():
    rng = np.random.default_rng(1)
    study = rng.integers(0, 2, (400, 32)), np.arange(32) % 2
    results = [
        in_tiles(128, *study, permutations=99, method="coe", threads=1, **question)
        for question in ({}, {"no_pooled": True}, {"critical_only": True})
    ]
    assert 0 <= results[0].summary["pruned"] < results[1].summary["pruned"] < results[2].summary["pruned"]
    assert len({result.summary["critical_value"] for result in results}) == 1
    assert "p_pooled" not in results[1].table
    known = results[2].table.p_fwer.notna()
    assert (results[2].table.p_fwer[known] == results[0].table.p_fwer[known]).all()
    assert (results[0].table.p_fwer[~known] > 0.05).all()


@pytest.mark.parametrize(
    ("method", "test", "change", "cause"),
    [
        ("coe", "chi2", 2, "3 has three genotypes"),
        ("fastchi", "chi2", -1, "3 has missing calls"),
        ("fastchi", "g", 0, "chi2 only"),
        ("fastanova", "linear", 0, "anova only"),
    ],
)
def test_a_method_that_does_not_apply_says_why(method, test, change, cause):
    rng = np.random.default_rng(2)
    calls = rng.integers(0, 2, (5, 30))
    calls[2, 0] = change
    with pytest.raises(chunkstat.InputError, match=cause):
        run(calls, random_trait(rng, test, 30), test, method=method)
