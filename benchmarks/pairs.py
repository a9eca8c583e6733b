"""`epistasis` and `similarity` beside PLINK 1.9, and on the workloads of Schwender and of TEAM."""

import gzip
import json

import numpy as np
import pandas as pd

from benchmarks.harness import PLINK1, WORK, Comparison, best_of, chunkstat, eur, gemma, timed

BOOST = ["--fast-epistasis", "boost"]
PAIR = ["variant_id_1", "variant_id_2"]


def plink(*arguments):
    return timed(*PLINK1, *arguments)


def read_bed(name):
    """(variants, samples) two-bit codes, the .bim and the .fam."""
    bim, fam = (
        pd.read_csv(WORK / f"{name}.{end}", sep=r"\s+", header=None, dtype=str) for end in ("bim", "fam")
    )
    packed = np.fromfile(WORK / f"{name}.bed", np.uint8, offset=3).reshape(len(bim), -1, 1)
    return (packed >> np.arange(0, 8, 2, dtype=np.uint8) & 3).reshape(len(bim), -1)[:, : len(fam)], bim, fam


def write_bed(name, codes, bim, fam):
    fours = np.pad(codes, ((0, 0), (0, -codes.shape[1] % 4))).reshape(len(codes), -1, 4)
    packed = (fours << np.arange(0, 8, 2, dtype=np.uint8)).sum(2, dtype=np.uint8)
    (WORK / f"{name}.bed").write_bytes(b"\x6c\x1b\x01" + packed.tobytes())
    for end, table in (("bim", bim), ("fam", fam)):
        table.to_csv(WORK / f"{name}.{end}", sep="\t", header=False, index=False, na_rep="NA")
    return name


def common_eur(variants, missing=0.0):
    """The first SNPs of EUR_subset with MAF ≥ 0.05, and a balanced random trait."""
    plink("--bfile", eur(), "--maf", 0.05, "--make-bed", "--out", "eur-common")
    codes, bim, fam = read_bed("eur-common")
    rng, codes = np.random.default_rng(0), codes[:variants]
    fam[5] = rng.permutation(len(fam)) % 2 + 1
    codes[rng.random(codes.shape) < missing] = 1
    return write_bed(f"eur-{variants}-{missing}", codes, bim[:variants], fam)


def mouse(column, variants=None):
    """mouse_hs1940 with a column of its .fam as the trait, less the SNPs that PLINK would drop."""
    for end in ("bed", "bim", "fam"):
        (WORK / f"mouse.{end}").write_bytes(
            gzip.decompress((gemma() / f"mouse_hs1940.{end}.gz").read_bytes())
        )
    codes, bim, fam = read_bed("mouse")
    trait, placed = fam[column - 1].astype(float), np.flatnonzero(bim[3] != "-9")[:variants]
    known = trait.notna().to_numpy()
    fam[5] = (trait + 1).astype("Int64") if trait.nunique() == 2 else trait
    return write_bed(f"mouse-{column}", codes[placed][:, known], bim.iloc[placed], fam.iloc[known, :6])


def scan(command, name, *options, times=2):
    """A small run of the same kind first compiles the kernels."""
    arguments = [command, f"{name}.bed", *options, "--out", "pairs", "--overwrite"]
    with open(WORK / f"{name}.bim") as bim:
        (WORK / "few.txt").write_text("".join(next(bim).split()[1] + "\n" for _ in range(10)))
    chunkstat(*arguments, "--extract", "few.txt")
    return best_of(times, chunkstat, *arguments)


def results():
    return pd.read_csv(WORK / "pairs/results.tsv", sep="\t", low_memory=False).set_index(PAIR)


def summary():
    return json.loads((WORK / "pairs/summary.json").read_text())


def agreeing(file, ours, column, best=100, **tolerance):
    """PLINK's best pairs must be among ours, with the same value."""
    theirs = pd.read_csv(WORK / file, sep=r"\s+").rename(columns={"SNP_A": "SNP1", "SNP_B": "SNP2"})
    theirs = theirs.set_index(["SNP1", "SNP2"]).nlargest(best, column)
    np.testing.assert_allclose(ours.loc[theirs.index], theirs[column], **tolerance)
    return f"PLINK's best {len(theirs):,} pairs agree"


def rate(run):
    tests = summary()["tests"] * (1 + summary()["permutations"])
    return f"{tests / run.seconds / 1e6:,.0f} million tests a second"


def _interaction(name, title, peer, bar):
    ours = scan("epistasis", name, "--test", "interaction")
    # PLINK stops its fit early, so its statistic is a little high.
    note = agreeing("boost.epi.cc", results().statistic, "STAT", best=20, rtol=0.02)
    return Comparison(f"epistasis interaction, {title}", ours, peer, bar=bar, note=note)


def _permuted(name, title, peer, permutations, bar, test="chi2"):
    ours = scan(
        "epistasis", name, "--test", test, "--permutations", permutations, times=1 if permutations else 3
    )
    title = f"epistasis {test}, {title}, K = {permutations:,}"
    return Comparison(title, ours, peer, permutations + 1, bar, megabytes_bar=1000, note=rate(ours))


def permutations(quick):
    """PLINK has no joint test of a pair, so answers are compared through `interaction` on the same file."""
    variants = 3_000 if quick else 10_000
    for missing, bar in ((0.0, 100), (0.03, 50)):
        name, title = common_eur(variants, missing), f"379 × {variants:,}" + ", 3% missing" * bool(missing)
        peer = best_of(2, plink, "--bfile", name, *BOOST, "--epi1", 1e-4, "--out", "boost")
        yield _interaction(name, title, peer, None)
        chi2 = _permuted(name, title, peer, 1000, None if quick else bar)
        yield chi2
        if not missing:
            yield _permuted(name, title, peer, 100, None if quick else 30)
            g = _permuted(name, title, peer, 1000, None, "g")
            yield Comparison(
                g.name + ", beside chi2", g.ours, chi2.ours, bar=None if quick else 0.5, note=g.note
            )


def many_samples(quick):
    variants = 500 if quick else 3_000
    plink("--dummy", 4000, variants, "--seed", 1, "--make-bed", "--out", "dummy-4000")
    peer = best_of(2, plink, "--bfile", "dummy-4000", *BOOST, "--out", "boost")
    yield _permuted("dummy-4000", f"4,000 × {variants:,}", peer, 1000, None if quick else 50)


def common_snps(quick):
    variants = 5_000 if quick else 38_296
    for missing, bar in ((0.0, 5), (0.03, 3)):
        name, title = common_eur(variants, missing), f"379 × {variants:,}" + ", 3% missing" * bool(missing)
        peer = plink("--bfile", name, *BOOST, "--out", "boost")
        yield _interaction(name, title, peer, None if quick else bar)
        if not missing:
            yield _permuted(name, title, peer, 0, None if quick else 15)


def linkage(quick):
    variants = 5_000 if quick else 38_296
    name = common_eur(variants)
    peer = plink("--bfile", name, "--r2", "inter-chr", "--out", "r2")
    ours = scan("similarity", name, "--measure", "r2", "--min-statistic", 0.2, times=3)
    agreeing("r2.ld", results().statistic, "R2", best=summary()["rows"] + 1, rtol=1e-5)
    note = f"the same {summary()['rows']:,} pairs with r² ≥ 0.2"
    assert summary()["rows"] == len((WORK / "r2.ld").read_text().splitlines()) - 1
    yield Comparison(f"similarity r2, 379 × {variants:,}", ours, peer, bar=None if quick else 5, note=note)


def quantitative(quick):
    name = mouse(6, 1_000 if quick else None)
    peer = plink("--bfile", name, "--epistasis", "--epi1", 1e-6, "--out", "linear")
    ours = scan("epistasis", name, "--test", "linear")
    title = f"mouse_hs1940, 1,410 × {summary()['variants']:,}"
    note = agreeing("linear.epi.qt", results().statistic ** 2, "STAT", rtol=1e-4)
    yield Comparison(f"epistasis linear, {title}", ours, peer, bar=None if quick else 5, note=note)
    yield _permuted(name, title, peer, 1000, None if quick else 60, "anova")


def published(quick):
    """The sources' own sizes, on random or simulated genotypes."""
    plink("--dummy", 1000, 500, "--seed", 1, "--make-bed", "--out", "dummy-1000")
    ours = scan("similarity", "dummy-1000", "--max-p", 1)
    note = "every pair written; Schwender's Table 4.3 has 7.79 s, on 2007 hardware"
    yield Comparison("similarity chi2, 1,000 × 500", ours, note=note)
    variants = 2_000 if quick else 10_000
    size = ["--samples", 400, "--variants", variants, "--missing-rate", 0]
    chunkstat("simulate", "team.zarr", *size, "--overwrite")
    for method in ("exhaustive", "team"):
        options = [
            "--trait",
            "disease",
            "--permutations",
            100,
            "--method",
            method,
            "--out",
            "pairs",
            "--overwrite",
        ]
        ours = best_of(2, chunkstat, "epistasis", "team.zarr", *options)
        note = f"TEAM's default workload; {rate(ours)}"
        yield Comparison(f"epistasis chi2, {method}, 400 × {variants:,}, K = 100", ours, note=note)


def start_up(quick):
    chunkstat("simulate", "small.zarr", "--samples", 300, "--variants", 300, "--overwrite")
    timed("rm", "-rf", "empty-cache")
    command = [
        "epistasis",
        "small.zarr",
        "--trait",
        "disease",
        "--permutations",
        100,
        "--out",
        "pairs",
        "--overwrite",
    ]
    for title, bar in (("first ever, with compilation", 30), ("kernels cached", 2)):
        ours = chunkstat(*command, cache=WORK / "empty-cache")
        yield Comparison(f"small epistasis, 300 × 300, K = 100, {title}", ours, note=f"wanted: under {bar} s")
