"""loci.tsv agrees with a plain greedy clump, however little memory there is."""

import numpy as np
import pandas as pd
import pytest

import chunkstat
from chunkstat.pipeline import clumping, loci, stages
from tests.support import clump_reference as plain


@pytest.fixture(params=[None, 1], ids=["in memory", "streamed"])
def budget(request, monkeypatch):
    if request.param:
        monkeypatch.setattr(clumping, "BANK_BYTES", request.param)
        monkeypatch.setattr(clumping, "TASK_ROWS", (30, 30))


def study(tmp_path, variants, samples=203, kind="calls", unplaced=True):
    calls, sites = plain.linked_genotypes(variants, samples, seed=variants)
    rng = np.random.default_rng(1)
    if kind == "dosages":
        calls = (0.9 * calls + rng.uniform(0, 0.2, calls.shape)).round(3)
    if kind == "categories":
        calls += 2 * (calls == 2) * (np.arange(samples) % 2)
    if unplaced:
        sites.loc[::7, "pos"] = 0
    return calls, sites, plain.write_text_matrix(tmp_path / "g.txt", calls, sites), rng


def traits(*columns):
    table = pd.DataFrame({f"t{k}": values for k, values in enumerate(columns)})
    return table.set_axis(pd.Index([f"s{k}" for k in range(len(table))], name="IID"))


def check_variants(result, clumps):
    found = result.loci
    assert 1 < len(clumps) < sum(map(len, clumps))
    assert list(zip(found.variant_id, found.trait, found.members, strict=True)) == [
        (clump[0].variant_id, clump[0].trait, len(clump)) for clump in clumps
    ]
    assert found.locus.tolist() == list(range(1, len(clumps) + 1))
    for row, clump in zip(found.itertuples(), clumps, strict=True):
        placed = [member for member in clump if member.base_pair_location > 0]
        inside = [m.base_pair_location for m in placed if m.chromosome == placed[0].chromosome] or [np.nan]
        np.testing.assert_equal((row.span_start, row.span_end), (min(inside), max(inside)))
    leads = result.table.loc[[clump[0].Index for clump in clumps]].reset_index(drop=True)
    assert list(found)[: found.columns.get_loc("locus")] == [name for name in leads if name != "p_fwer_beta"]
    pd.testing.assert_frame_equal(found[list(leads)], leads, check_dtype=False)


@pytest.mark.parametrize("kind", ["calls", "dosages", "categories"])
@pytest.mark.parametrize("rule", [{}, {"clump_r2": 0.45, "clump_distance": 1_400_000}])
def test_variants(tmp_path, budget, kind, rule):
    calls, sites, path, rng = study(tmp_path, 90, kind=kind, unplaced=not rule)
    trait = np.nansum(calls[[10, 50]], axis=0) + rng.normal(size=calls.shape[1])
    trait[::9] = np.nan
    result = chunkstat.regress(path, pheno=traits(trait), permutations=40, **rule)
    linked = plain.linking(calls[:, ~np.isnan(trait)], sites, *rule.values())
    check_variants(result, plain.variant_clumps(plain.clumped_rows(result.table), linked))
    assert result.summary["loci"] == {
        rate: (result.loci[column] <= 0.05).sum() for rate, column in stages.ERROR_RATES.items()
    }
    assert 2 <= result.summary["loci"]["fwer"] < result.summary["discoveries"]["fwer"]

    shown, rows = result.read("close_ups").to_pandas(), dict(zip(sites.id, calls, strict=True))
    leads = result.loci.variant_id[shown.locus - 1]
    expected = [
        plain.squared_correlation(rows[a], rows[b] + 0 * trait)
        for a, b in zip(leads, shown.variant_id, strict=True)
    ]
    np.testing.assert_allclose(shown.r2, expected, atol=1e-6)
    tests = result.table.set_index("variant_id").loc[shown.variant_id]
    np.testing.assert_array_equal(shown.neg_log_10_p_value, tests.neg_log_10_p_value)


@pytest.mark.parametrize("unplaced", [False, True])
def test_many_traits_and_only_the_discoveries_beyond_the_best_rows(tmp_path, budget, monkeypatch, unplaced):
    monkeypatch.setattr(loci, "LEAST_CLUMPED", 20)
    calls, sites, path, rng = study(tmp_path, 60, unplaced=unplaced)
    values = np.nan_to_num(calls[::3], nan=1) + np.nan_to_num(calls[::-3], nan=1) + rng.normal(size=(20, 203))
    result = chunkstat.regress(path, pheno=traits(*values), max_p=0.5)
    rows = plain.clumped_rows(result.table, 20)
    assert 100 < len(rows) < len(result.table)
    check_variants(result, plain.variant_clumps(rows, plain.linking(calls, sites)))


@pytest.mark.parametrize("rule", [{}, {"clump_r2": 0.1, "clump_distance": 2_100_000}])
def test_pairs_and_the_refit_of_every_lead(tmp_path, budget, monkeypatch, rule):
    monkeypatch.setattr(stages, "REFITTED_ROWS", 5)
    calls, sites, path, rng = study(tmp_path, 27, unplaced=not rule)
    trait, age = rng.normal(size=(2, calls.shape[1]))
    result = chunkstat.epistasis(
        path, pheno=traits(trait), covar=traits(age).add_prefix("c"), test="linear", **rule
    )
    clumps = plain.pair_clumps(plain.clumped_rows(result.table), plain.linking(calls, sites, *rule.values()))
    found = result.loci
    assert list(zip(found.variant_id_1, found.variant_id_2, found.members, strict=True)) == [
        (clump[0].variant_id_1, clump[0].variant_id_2, len(clump)) for clump in clumps
    ]
    assert 20 < len(found) < len(result.table) / 2
    assert found.p_refit.notna().all() and result.table.p_refit.count() <= len(found) + 5


def test_a_lead_near_a_stronger_one_says_so(tmp_path):
    rng = np.random.default_rng(0)
    sites = pd.DataFrame(
        {"id": range(60), "chr": rng.integers(1, 3, 60), "pos": rng.integers(0, 40, 60) * 250_000}
    )
    path = plain.write_text_matrix(tmp_path / "g.txt", rng.binomial(2, 0.5, (60, 200)), sites)
    found = chunkstat.regress(path, pheno=traits(*rng.normal(size=(2, 200)))).loci
    assert 20 < found.caution.count() < 100
    for row in found.fillna({"caution": ""}).itertuples():
        near = (found.base_pair_location - row.base_pair_location).abs() <= 500_000
        first = found.locus[near & (found.chromosome == row.chromosome) & (found.trait == row.trait)].min()
        assert row.caution == (f"near locus {first}" if first < row.locus else "")


def test_a_pair_that_joins_with_its_ends_crossed_widens_the_right_span(tmp_path):
    rng = np.random.default_rng(0)
    a, b = rng.binomial(2, 0.5, (2, 400)).astype(float)
    near_a = np.where(np.arange(400) < 40, 1, a)
    sites = pd.DataFrame({"id": ["a", "b", "near_a"], "chr": 1, "pos": [10, 5_000_000, 9_000_000]})
    path = plain.write_text_matrix(tmp_path / "g.txt", np.stack([a, b, near_a]), sites)
    trait = (a - 1) * (b - 1) + rng.normal(0, 0.3, 400)
    best = chunkstat.epistasis(path, pheno=traits(trait), test="linear").loci.iloc[0]
    assert (best.variant_id_1, best.members, best.span_start_1, best.span_end_1) == ("a", 2, 10, 9_000_000)
    assert best.span_start_2 == best.span_end_2 == 5_000_000


def test_the_partners_of_a_strong_variant_are_one_row_but_its_true_partner_is_another(tmp_path):
    rng = np.random.default_rng(3)
    calls = rng.binomial(2, 0.5, (40, 900)).astype(float)
    calls[1] = np.where(rng.random(900) < 0.9, calls[0], calls[1])
    calls[39] = rng.binomial(2, 0.04, 900)
    sites = pd.DataFrame({"id": [f"v{k}" for k in range(40)], "chr": 1, "pos": 1 + 2_000_000 * np.arange(40)})
    sites.loc[21, "pos"] = sites.pos[20] + 500
    path = plain.write_text_matrix(tmp_path / "g.txt", calls, sites)
    trait = calls[0] + 0.7 * (calls[0] - 1) * (calls[30] - 1) + rng.normal(size=900)
    result = chunkstat.epistasis(path, pheno=traits(trait), test="anova", permutations=40)
    found = result.loci.fillna({"caution": ""})
    assert (found.variant_id_1[0], found.variant_id_2[0], found.caution[0]) == ("v0", "v30", "")
    assert found.caution[1].startswith("main effect of v0") and found.partner_loci[1] >= 37
    assert result.summary["loci"]["fwer"] == 2 and result.summary["discoveries"]["fwer"] > 70
    assert found.members.sum() == len(result.table) and not found.variant_id_1[2:].isin(["v0", "v1"]).any()
    near = found[found.caution.str.contains("neighbours")]
    assert list(zip(near.variant_id_1, near.variant_id_2, strict=True)) == [("v20", "v21")]
    assert (
        found.caution.str.contains("tiny cell").equals(found.smallest_cell < 5)
        and found.smallest_cell.min() < 5
    )

    cells = result.read("locus_cells").to_pandas().query("locus == 3")
    first, second = (calls[int(found[name][2][1:])] for name in ("variant_id_1", "variant_id_2"))
    assert cells.n.tolist() == np.bincount((3 * first + second).astype(int), minlength=9).tolist()


@pytest.mark.parametrize("command", [chunkstat.assoc, chunkstat.regress, chunkstat.epistasis])
def test_no_rows_give_an_empty_table(command):
    rng = np.random.default_rng(0)
    result = command(rng.binomial(2, 0.5, (6, 50)), pheno=rng.integers(0, 2, 50), max_p=1e-200)
    assert result.loci.empty and "members" in result.loci and result.summary["loci"] == {"fdr": 0}
