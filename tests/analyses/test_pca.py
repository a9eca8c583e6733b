"""`pca` against a dense SVD."""

import numpy as np
import pandas as pd
import pytest

import chunkstat
from chunkstat.analyses import pca
from chunkstat.io.genotypes.opening import open_genotypes
from chunkstat.options.inputs import GenotypeInput
from chunkstat.study.selection import Selection
from tests.support.regress_reference import Data, assert_least_squares, files_of


def populations(m=1100, n=83, dosages=False):
    rng = np.random.default_rng(0)
    frequency = np.clip(rng.uniform(0.2, 0.8, (m, 1)) + rng.normal(0, 0.1, (m, 3)), 0.01, 0.99)
    genotypes = rng.binomial(2, frequency[:, rng.integers(3, size=n)]).astype(np.float32)
    if dosages:
        genotypes = np.clip(genotypes + rng.normal(0, 0.1, (m, n)), 0, 2).astype(np.float32)
    genotypes[rng.random((m, n)) < 0.03] = np.nan
    genotypes[:3] = np.array([0, 1, np.nan])[:, None]
    return genotypes


@pytest.fixture(params=["one pass", "Lanczos"])
def solver(request, monkeypatch):
    if request.param == "Lanczos":
        monkeypatch.setattr(pca, "DENSE_SAMPLES", 0)


@pytest.mark.parametrize(("n", "dosages"), [(83, False), (80, False), (76, False), (78, True)])
def test_agrees_with_a_dense_svd(solver, n, dosages):
    genotypes = populations(n=n, dosages=dosages)
    result = chunkstat.pca(genotypes, components=4)
    mean = np.nanmean(genotypes[3:].astype(float), axis=1, keepdims=True)
    z = np.nan_to_num((genotypes[3:] - mean) / np.sqrt(mean * (1 - mean / 2)))
    _, singular, vectors = np.linalg.svd(z, full_matrices=False)
    expected = [vector * np.sign(vector[np.abs(vector).argmax()]) for vector in vectors[:4]]
    assert list(result.table) == ["IID", "PC1", "PC2", "PC3", "PC4"]
    np.testing.assert_allclose(result.table.iloc[:, 1:].T, expected, atol=1e-8)
    summary = result.summary
    np.testing.assert_allclose(summary["eigenvalues"], singular[:4] ** 2 / len(z), rtol=1e-10)
    np.testing.assert_allclose(summary["variance_explained"], singular[:4] ** 2 / np.sum(z**2), rtol=1e-10)
    assert summary["monomorphic_variants"] == 3


@pytest.mark.parametrize(("m", "n", "missing"), [(1, 3, 0), (301, 256, 0), (64, 513, 0.3), (700, 770, 0.001)])
def test_the_product_with_packed_calls_is_that_of_the_matrix(m, n, missing):
    rng = np.random.default_rng(0)
    genotypes = rng.binomial(2, rng.uniform(0.001, 0.999, (m, 1)), (m, n)).astype(np.float32)
    genotypes[rng.random((m, n)) < missing] = np.nan
    genotypes[0, :2] = 0, 2
    selection = Selection.of(open_genotypes(GenotypeInput.parse({"genotypes": genotypes})))
    tile, vector = (range(m),), rng.normal(1, 1, n)
    calls = pca._Calls(selection, pca._describe_calls(selection, 64, tile, None)[0])
    products = [pca._multiply_calls(calls, block, vector, tile, None).product for block in (32, 1024)]

    varying = genotypes[np.nanstd(genotypes, axis=1) > 0].astype(float)
    mean = np.nanmean(varying, axis=1, keepdims=True)
    z = np.nan_to_num((varying - mean) / np.sqrt(mean * (1 - mean / 2)))
    np.testing.assert_allclose(products[0], z.T @ (z @ vector), atol=1e-9)
    assert np.array_equal(*products)


@pytest.mark.parametrize("ploidy", [1, 4])
def test_both_solvers_standardise_by_the_ploidy(solver, ploidy):
    genotypes = np.minimum(populations(200)[3:], ploidy)
    mean = np.nanmean(genotypes.astype(float), axis=1, keepdims=True)
    z = np.nan_to_num((genotypes - mean) / np.sqrt(mean * (1 - mean / ploidy)))
    expected = np.linalg.svd(z, compute_uv=False)[:2] ** 2 / np.count_nonzero(z.any(axis=1))
    result = chunkstat.pca(genotypes, components=2, ploidy=ploidy)
    np.testing.assert_allclose(result.summary["eigenvalues"], expected, rtol=1e-10)


@pytest.mark.parametrize("dosages", [False, True])
def test_does_not_depend_on_threads_or_reads(solver, dosages, monkeypatch):
    genotypes = populations(8500, dosages=dosages)
    monkeypatch.setattr(pca, "DENSE_CELLS", 10_000)
    monkeypatch.setattr(pca, "TILE_CALLS", 50_000)
    expected = files_of(chunkstat.pca(genotypes, components=2, threads=1))
    monkeypatch.setattr(pca, "BLOCK_BYTES", 1)
    monkeypatch.setattr(pca, "HELD_BYTES", 0)
    assert files_of(chunkstat.pca(genotypes, components=2, threads=3)) == expected


@pytest.mark.parametrize("format", ["tsv", "parquet"])
def test_covar_reads_the_components(format, tmp_path):
    trait = pd.DataFrame({"y": np.random.default_rng(0).normal(size=83)})
    data = Data(populations(40).astype(float), trait, trait)
    tables = data.write(tmp_path)
    components = chunkstat.pca(tmp_path / "g.bed", components=3, format=format, out=tmp_path / "pcs")
    assert list(components.table)[:3] == ["FID", "IID", "PC1"]
    data.covariates = components.table.iloc[:, 2:]
    result = data.regress(tmp_path / "g.bed", **tables | {"covar": tmp_path / f"pcs/results.{format}"})
    assert_least_squares(result.table[3:], data)


@pytest.mark.parametrize(
    ("genotypes", "components", "message"),
    [
        (populations(20), 21, "allow 20"),
        (populations(6), 4, "only 3 variants"),
        (np.tile(populations(5), (4, 1)), 3, "have only 2"),
        (populations(20) + 0.9, 2, "not dosages from 0 to 2"),
        (populations(20) * 2, 2, "holds categories"),
    ],
)
def test_impossible_requests_are_refused(solver, genotypes, components, message):
    with pytest.raises(chunkstat.InputError, match=message):
        chunkstat.pca(genotypes, components=components)
