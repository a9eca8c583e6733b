"""Rows that do not fit in memory give the same bytes as those that do."""

import logging
import os
import pickle

import numpy as np
import pytest
from scipy.stats import false_discovery_control

import chunkstat
from chunkstat.engine.executor import Executor
from chunkstat.options.execution import Execution
from chunkstat.pipeline import spool, stages
from chunkstat.pipeline.error_rates import q_values
from chunkstat.pipeline.room import Room
from chunkstat.pipeline.rows import FIELDS, Keep, KeptRows
from chunkstat.pipeline.spool import Scratch
from chunkstat.stats.ranking import Ranking, sort_key

BY_STATISTIC = Ranking("statistic", None)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("rows") / "study.zarr"
    return chunkstat.simulate(path, samples=60, variants=120, traits=6).store


def rows_of(scores):
    rows = np.zeros(len(scores), FIELDS)
    rows["first"], rows["second"] = np.divmod(np.random.default_rng(1).permutation(len(scores)), 7)
    rows["score"] = scores
    return rows


def awkward(count):
    """With long runs of ties, both signs, infinities and NaN."""
    random = np.random.default_rng(0)
    special = random.choice([0.0, -1.5, 2.0, np.inf, np.nan], count)
    return np.where(random.random(count) < 0.5, special, random.normal(1, 3, count))


@pytest.mark.parametrize("keep", [Keep(min_statistic=0), Keep(top=3000), Keep(top=10), Keep(top=10**9)])
@pytest.mark.parametrize("room", [(50, 20_000), (10**6, 10**9)])
def test_the_order_is_that_of_a_plain_sort(tmp_path, monkeypatch, keep, room):
    monkeypatch.setattr(spool, "MOST_BUCKETS", 5)  # So that buckets are dealt again.
    rows, scratch = rows_of(awkward(9000)), Scratch(tmp_path, *room)
    kept = KeptRows(BY_STATISTIC, keep, tmp_path / "rows", scratch.held)
    for part in np.array_split(rows, 13):
        kept.add(part[sort_key(part["score"]) >= kept.top.floor], len(part))
    kept.close(scratch)
    expected = rows[np.lexsort((rows["second"], rows["first"], -sort_key(rows["score"])))][: keep.top]
    assert b"".join(batch.tobytes() for _, batch in kept.batches()) == expected.tobytes()
    assert kept.at(places := np.array([9, 0, 4, 4])).tobytes() == expected[places].tobytes()
    assert (kept.top.floor > 0) == (keep.top == 3000 and room[0] == 50)
    assert {path.name for path in tmp_path.iterdir()} <= {"rows"}


@pytest.mark.parametrize("start", ["shuffled", "ascending", "descending"])
def test_threads_sort_rows_alike(tmp_path, start):
    scores = awkward(100_000)
    scores = {"shuffled": scores, "ascending": np.sort(scores), "descending": -np.sort(-scores)}[start]
    rows, kept = rows_of(scores), KeptRows(BY_STATISTIC, Keep(min_statistic=0), tmp_path / "rows", 10)
    kept.add(rows, len(rows))
    kept.close(Scratch(tmp_path, 10**6, 10**9, threads=3))
    expected = rows[np.lexsort((rows["second"], rows["first"], -sort_key(rows["score"])))]
    assert b"".join(batch.tobytes() for _, batch in kept.batches()) == expected.tobytes()


def test_rows_that_were_cut_short_are_not_sorted(tmp_path):
    kept = KeptRows(BY_STATISTIC, Keep(min_statistic=0), tmp_path / "rows", 10)
    kept.add(rows_of(awkward(100)), 100)
    os.truncate(tmp_path / "rows", 1000)
    with pytest.raises(OSError, match="cut short"):
        kept.close(Scratch(tmp_path, 10**6, 10**9))


def test_the_best_of_rows_in_input_order(tmp_path):
    scores = awkward(100_000)
    kept = KeptRows(BY_STATISTIC, Keep(), tmp_path / "rows", 10)
    kept.add(rows_of(scores), len(scores))
    kept.close(Scratch(tmp_path, 10, 10**6))
    order = np.argsort(-sort_key(scores), kind="stable")[: np.count_nonzero(~np.isnan(scores))]
    for count in (1, 20, 15_000, 200_000):
        assert np.array_equal(kept.best(count), order[:count])
    odd = kept.best(50, lambda span: np.arange(span.start, span.stop) % 2 == 1)
    assert np.array_equal(odd, order[order % 2 == 1][:50])


@pytest.mark.parametrize("held", [100, 10**6])
def test_q_values_agree_with_scipy(tmp_path, held):
    p, scratch = 10 ** -np.abs(awkward(80_000)), Scratch(tmp_path, held, 10**6, threads=3)
    known = ~np.isnan(p)
    q = q_values(scratch, scratch.spool([p]), known.sum())[:]
    np.testing.assert_allclose(q[known], false_discovery_control(p[known]), rtol=1e-14)
    assert np.isnan(q[~known]).all()


@pytest.mark.parametrize(
    ("command", "options"),
    [
        ("epistasis", {"trait": "disease", "max_p": 1, "permutations": 20}),
        ("epistasis", {"trait": "disease", "top": 3000, "rank": "statistic", "permutations": 5}),
        ("regress", {"trait": ["gene1", "gene2", "gene3"], "min_statistic": 0.1, "permutations": 20}),
        ("regress", {"trait": "gene1"}),
        ("assoc", {"trait": "disease", "permutations": 20}),
    ],
)
def test_results_do_not_depend_on_the_room(store, tmp_path, monkeypatch, command, options):
    def files(name):
        result = getattr(chunkstat, command)(store, out=tmp_path / name, **options)
        assert result.summary["rows"] > 100
        tables = {path.name: path.read_bytes() for path in result.path.glob("*.tsv")}
        return tables, [result.summary[key] for key in ("discoveries", "loci", "critical_value", "tests")]

    expected, plan = files("roomy"), stages.plan_permutations
    monkeypatch.setattr(Room, "scratch", lambda self, folder: Scratch(folder, 20, 30_000))
    monkeypatch.setattr(stages, "plan_permutations", lambda *given: (plan(*given)[0], given[2] // 3 + 1))
    assert files("tight") == expected


def test_discoveries_beyond_the_budget_are_not_clumped_in_silence(store, monkeypatch, caplog):
    options = {"trait": "disease", "max_p": 1, "alpha": 0.999}
    whole, clumper = chunkstat.epistasis(store, **options), stages._clumper
    monkeypatch.setattr(stages, "_clumper", lambda *given: (clumper(*given)[0], 1500))
    with caplog.at_level(logging.WARNING):
        cut = chunkstat.epistasis(store, **options)
    assert "only the best 1,500 of" in caplog.text and cut.summary["discoveries_clumped"] == 1500
    assert cut.loci["members"].sum() == 1500 and "discoveries_clumped" not in whole.summary
    assert cut.loci["statistic"].equals(whole.loci["statistic"][: len(cut.loci)])


def test_a_large_top_costs_no_more_than_the_tests(store):
    small, large = (
        chunkstat.assoc(store, trait="disease", top=top, memory="450MB", threads=1, dry_run=True)
        for top in (120, 10**9)
    )
    assert large.memory < small.memory + 20_000_000


def test_a_share_of_the_budget_leaves_room_for_the_tasks():
    executor = Executor(Execution(memory="700MB", threads=2))
    count = executor.share(10**9, 10, 100, lambda each, more: each.fit(lambda _: 150_000_000, 1, 1, more))
    assert count == 1_000_000 and executor.peak == 700_000_000 and executor.leftover(5, 1) == 0


@pytest.mark.parametrize(
    ("damage", "message"),
    [(lambda data: data[:-1], "truncated"), (lambda data: data[:99] + b"\xff" + data[100:], "damaged")],
)
def test_a_checkpoint_vouches_for_its_rows(tmp_path, damage, message):
    kept = KeptRows(BY_STATISTIC, Keep(min_statistic=0), file := tmp_path / "rows", 10)
    for part in np.array_split(rows_of(np.arange(100.0)), 3):
        kept.add(part, len(part))
    saved, data = pickle.dumps(kept), file.read_bytes()
    file.write_bytes(data + b"from after the checkpoint")
    assert pickle.loads(saved).tests == 100
    file.write_bytes(damage(data))
    with pytest.raises(ValueError, match=message):
        pickle.loads(saved)
