"""Cis scans, and their table of traits."""

import numpy as np
import pandas as pd
import pytest
import xarray
from scipy import stats

from chunkstat.analyses.regress import linear_scan, window_permutations, window_screen
from chunkstat.stats.beta import fit_beta
from tests.support.regress_reference import (
    ESTIMATES,
    assert_least_squares,
    files_of,
    freedman_lane,
    make_data,
)
from tests.support.regress_reference import small_tiles as small_tiles


@pytest.fixture
def cis(tmp_path):
    """Unsorted variants on two chromosomes, one of them unplaced, and a gene with none near it."""
    data = make_data(60, 70, traits=6)
    rng = np.random.default_rng(1)
    places = [(1 + v % 2, int(bp)) for v, bp in enumerate(rng.permutation(60) * 100 + 100)]
    places[9], places[10], places[12] = (2, 0), (1, 500), (1, 499)
    genes = [
        (1, 1500, 1500),
        (2, 900, 2500),
        (1, 5000, 5001),
        (3, 100, 100),
        (2, 1000, 1000),
        (1, 3000, 3000),
    ]
    options = data.write(tmp_path, places) | {"pheno": tmp_path / "genes.bed", "cis": 1000}
    bed = pd.DataFrame(
        [(f"chr{c}", start - 1, end) for c, start, end in genes], columns=["#chr", "start", "end"]
    )
    values = data.traits.T.add_prefix("s").reset_index(names="gene_id")
    bed.join(values).to_csv(options["pheno"], sep="\t", na_rep="NA", index=False)
    near = np.array(
        [[bp > 0 and c == gc and a - 1000 <= bp <= b + 1000 for gc, a, b in genes] for c, bp in places]
    )
    assert near[10, 0] and not near[12, 0]
    return data, near, lambda **more: data.regress(tmp_path / "g.bed", **options | more)


def test_cis_tests_the_variants_in_each_window(cis):
    data, near, regress = cis
    result = regress(matrix=True)
    table = result.table
    found = set(zip(table.variant_id.astype(int) - 1, table.trait.str[1:].astype(int), strict=True))
    assert found == set(zip(*np.nonzero(near), strict=True))
    assert result.summary["tests"] == near.sum()
    assert_least_squares(table, data)
    assert (xarray.open_zarr(result.path / "matrix.zarr").beta.notnull().to_numpy() == near).all()
    alone = regress(trait="y1").table
    assert (alone.variant_id.astype(int) - 1).tolist() == np.flatnonzero(near[:, 1]).tolist()


@pytest.mark.parametrize("rank", ["p", "statistic"])
def test_cis_table_has_each_traits_best_variant_and_error_rates(cis, rank, small_tiles):
    data, near, regress = cis
    best = regress().table.drop_duplicates("trait").set_index("trait").sort_index()
    result = regress(permutations=99, top=2, rank=rank)
    traits = result.read("traits").to_pandas().set_index("trait")
    assert traits.variants.tolist() == near.sum(axis=0).tolist()
    assert traits.note.dropna().to_dict() == {"y3": "no variant in the window"}
    tested = traits.drop("y3")
    pd.testing.assert_frame_equal(tested[["variant_id", *ESTIMATES]], best[["variant_id", *ESTIMATES]])
    assert tested.distance["y0"] == tested.base_pair_location["y0"] - 1500

    score = np.where(near, freedman_lane(data, 99)[1], 0)
    if rank == "p":
        np.testing.assert_allclose(result.null.neg_log_10_p_value, score.max(axis=(1, 2)), rtol=1e-8)
        counts = [(score >= value).sum() for value in result.table.neg_log_10_p_value]
        assert result.table.p_pooled.tolist() == [(1 + count) / (1 + 99 * near.sum()) for count in counts]
    for row in tested.itertuples():
        smallest = 10 ** -score[:, :, int(row.Index[1:])].max(axis=1)
        assert row.p_empirical == (1 + (smallest <= row.p_value).sum()) / 100
        a, b, _, _ = stats.beta.fit(smallest, floc=0, fscale=1)
        assert (row.beta_shape1, row.beta_shape2) == pytest.approx((a, b), rel=1e-6)
        assert row.p_beta == pytest.approx(stats.beta.cdf(row.p_value, a, b), rel=1e-5)
    np.testing.assert_allclose(tested.q_value, stats.false_discovery_control(tested.p_beta))
    small_tiles()
    assert files_of(regress(permutations=99, top=2, rank=rank)) == files_of(result)


@pytest.mark.parametrize(("a", "b"), [(1, 1), (0.8, 40), (1.1, 3e4), (6, 0.5)])
def test_beta_fit_is_maximum_likelihood(a, b):
    p = np.random.default_rng(0).beta(a, b, 500)
    assert fit_beta(np.log(p).mean(), np.log1p(-p).mean()) == pytest.approx(
        stats.beta.fit(p, floc=0, fscale=1)[:2], 1e-5
    )
    assert np.isnan(fit_beta(np.log(p[0]), np.log1p(-p[0]))).all()


def linked(tmp_path, n, missing=0.01, m=150):
    """Variants in LD, among them repeats, mirror images and some without a test, and four genes."""
    data, rng = make_data(m, n, traits=4, covariates=12, missing=0), np.random.default_rng(0)
    g = data.genotypes
    for variant in range(4, m):
        alike = rng.random(n) < rng.choice([0.9, 0.99, 1])
        g[variant, alike] = g[variant - rng.integers(1, 5), alike]
    g[50], g[70] = 2 - g[49], np.arange(n) < 4
    g[::3][rng.random(g[::3].shape) < missing] = np.nan
    options = data.write(tmp_path) | {"pheno": tmp_path / "genes.bed", "cis": 4000}
    centres = np.array([2000, 6000, 7000, 12000])
    bed = pd.DataFrame({"#chr": 1, "start": centres - 1, "end": centres})
    values = data.traits.T.add_prefix("s").reset_index(names="gene_id")
    bed.join(values).to_csv(options["pheno"], sep="\t", na_rep="NA", index=False)
    return data, abs(100 * np.arange(1, m + 1)[:, None] - centres) <= 4000, options


@pytest.fixture
def screened(monkeypatch):
    """The length of each shortlist."""
    lengths, original = [], window_screen.shortlist
    monkeypatch.setattr(
        window_screen, "shortlist", lambda *given: lengths.append(original(*given)) or lengths[-1]
    )
    return lengths


@pytest.mark.parametrize(
    ("missing", "rank", "short"), [("mean", "p", 1024), ("drop", "p", 1024), ("drop", "statistic", 0)]
)
def test_the_screen_of_permutations_loses_nothing(missing, rank, short, tmp_path, screened, monkeypatch):
    monkeypatch.setattr(window_screen, "SHORT_SAMPLES", short)
    monkeypatch.setattr(window_screen, "LEAST_POOLED", 1)
    data, near, options = linked(tmp_path, 150)
    options |= {"permutations": 110, "top": 40, "missing": missing, "rank": rank}
    result = data.regress(tmp_path / "g.bed", **options)
    assert len(screened) == 4 and 110 <= min(screened) <= max(screened) < 110 * 30

    size, score = (np.where(near, values, 0) for values in freedman_lane(data, 110, missing))
    if rank == "p":
        np.testing.assert_allclose(result.null.neg_log_10_p_value, score.max(axis=(1, 2)), rtol=1e-8)
    permuted, real = (
        (score, result.table.neg_log_10_p_value) if rank == "p" else (size, result.table.statistic.abs())
    )
    counts = np.array([(permuted >= value).sum() for value in real])
    assert counts.max() > 0
    assert result.table.p_pooled.tolist() == ((1 + counts) / (1 + 110 * near.sum())).tolist()
    for gene, row in enumerate(result.read("traits").to_pandas().itertuples()):
        shapes = stats.beta.fit(10 ** -score[:, :, gene].max(axis=1), floc=0, fscale=1)[:2]
        assert (row.beta_shape1, row.beta_shape2) == pytest.approx(shapes, rel=1e-5)

    monkeypatch.setattr(window_permutations, "can_screen", lambda *_: False)
    assert files_of(data.regress(tmp_path / "g.bed", **options)) == files_of(result)


@pytest.mark.parametrize("missing", ["mean", "drop"])
@pytest.mark.parametrize("n", [40, 1024])
def test_the_screen_changes_no_byte_however_it_is_cut(n, missing, tmp_path, screened, monkeypatch):
    """The null traits include a variant, a covariate, and one that varies only where a call is missing."""
    data, _, options = linked(tmp_path, n)
    g = data.genotypes
    g[60] = g[61] = 2 * (np.arange(n) % 2)
    g[62], g[63] = 0, np.nan
    g[65, data.covariates.site == "east"] = g[66, 5] = g[67, ::2] = np.nan
    data.covariates["c1"] = g[64] = np.nan_to_num(g[64])
    options |= data.write(tmp_path) | {"pheno": options["pheno"], "trait": "y2", "top": 3, "missing": missing}
    nulls = pd.DataFrame(np.random.default_rng(1).standard_t(2, (n, 30))).add_prefix("null")
    nulls["null0"], nulls["null1"], nulls["null2"] = g[60], data.covariates["c0"], 1.0 * (np.arange(n) == 5)
    nulls.insert(0, "IID", [f"s{i}" for i in range(n)])

    def run():
        return files_of(data.regress(tmp_path / "g.bed", **options, null_traits=nulls))

    monkeypatch.setattr(window_screen, "LEAST_POOLED", 0.1)
    whole = run()
    assert len(screened) == 1 and screened[0] > 0
    monkeypatch.setattr(linear_scan.Regression, "_stretch", lambda *_: 23)
    assert run() == whole and len(screened) > 3
    monkeypatch.setattr(window_screen, "LISTED", 5)
    assert run() == whole and screened[-1] == -1
    monkeypatch.setattr(window_permutations, "can_screen", lambda *_: False)
    assert run() == whole
