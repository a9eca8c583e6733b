"""Real and simulated inputs. Each is made once, in the work folder, and named after its size."""

import gzip
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import PLINK1, PLINK2, WORK, chunkstat, run, timed

FAMILY = 4
BED_MAGIC = b"\x6c\x1b\x01"


def debian(package: str) -> Path:
    """The folder of an unpacked Debian package, with its compressed examples unpacked too."""
    folder = WORK / package
    if not folder.exists():
        partial = WORK / f"{package}.partial"
        shutil.rmtree(partial, ignore_errors=True)
        partial.mkdir(parents=True)
        script = f"apt-get download {package} && dpkg-deb -x *.deb ."
        script += " && find usr -name '*.tar.xz' -exec tar xf {} ';'"
        subprocess.run(script, shell=True, cwd=partial, check=True, capture_output=True)
        partial.rename(folder)
    return folder


def eur() -> Path:
    """The prefix of EUR_subset: 379 people × 54,051 SNPs."""
    return debian("bolt-lmm-example") / "EUR_subset"


def gemma() -> Path:
    """The folder of the mouse_hs1940 and BXD files, as shipped."""
    return debian("gemma-doc") / "usr/share/doc/gemma/example"


def geuvadis() -> Path:
    """The folder of the GEUVADIS chr22 files."""
    return debian("qtltools-example")


def absent(name: str) -> bool:
    WORK.mkdir(parents=True, exist_ok=True)
    return not (WORK / name).exists()


def _listing(name: object, **options: object) -> pd.DataFrame:
    return pd.read_csv(WORK / str(name), sep=r"\s+", header=None, dtype=str, **options)


def read_bed(name: str) -> tuple[np.ndarray, pd.DataFrame, pd.DataFrame]:
    """(variants, samples) two-bit codes, the .bim and the .fam."""
    bim, fam = _listing(f"{name}.bim"), _listing(f"{name}.fam")
    packed = np.fromfile(WORK / f"{name}.bed", np.uint8, offset=3).reshape(len(bim), -1, 1)
    return (packed >> np.arange(0, 8, 2, dtype=np.uint8) & 3).reshape(len(bim), -1)[:, : len(fam)], bim, fam


def allele_counts(name: str) -> pd.DataFrame:
    """Variants by samples, with −1 for a missing call."""
    codes, bim, fam = read_bed(name)
    return pd.DataFrame(np.int8([2, -1, 1, 0])[codes], bim[1], fam[1])


def dosages(name: str) -> pd.DataFrame:
    """The calls, blurred as by imputation. Multiples of 1/64 are exact in single precision."""
    calls = allele_counts(name)
    return ((calls + np.random.default_rng(0).normal(0, 0.15, calls.shape)).clip(0, 2) * 64).round() / 64


def dosage_store(name: str) -> str:
    if absent(store := f"{name}-dosages.zarr"):
        dosages(name).to_csv(WORK / "dosages.tsv", sep="\t", index_label="ID")
        run(chunkstat("import", "dosages.tsv", store, "--samples-in", "columns"))
    return store


def _packed(codes: np.ndarray) -> bytes:
    fours = np.pad(codes, ((0, 0), (0, -codes.shape[1] % 4)))
    return sum(fours[:, place::4] << 2 * place for place in range(4)).tobytes()


def _write_bed(name: str, codes: np.ndarray, bim: pd.DataFrame, fam: pd.DataFrame) -> None:
    (WORK / f"{name}.bed").write_bytes(BED_MAGIC + _packed(codes))
    for end, table in (("bim", bim), ("fam", fam)):
        table.to_csv(WORK / f"{name}.{end}", sep="\t", header=False, index=False, na_rep="NA")


def common_eur(variants: int, missing: float = 0.0) -> str:
    """The first SNPs of EUR_subset with MAF ≥ 0.05, and a balanced random trait."""
    if absent(f"{(name := f'eur-{variants}-{missing}')}.fam"):
        timed(*PLINK1, "--bfile", eur(), "--maf", 0.05, "--make-bed", "--out", "eur-common")
        codes, bim, fam = read_bed("eur-common")
        rng, codes = np.random.default_rng(0), codes[:variants]
        fam[5] = rng.permutation(len(fam)) % 2 + 1
        codes[rng.random(codes.shape) < missing] = 1
        _write_bed(name, codes, bim[:variants], fam)
    return name


def mouse(column: int, variants: int) -> str:
    """mouse_hs1940 with a column of its .fam as the trait, less the SNPs that PLINK would drop."""
    if absent(f"{(name := f'mouse-{column}-{variants}')}.fam"):
        for end in ("bed", "bim", "fam"):
            packed = (gemma() / f"mouse_hs1940.{end}.gz").read_bytes()
            (WORK / f"mouse.{end}").write_bytes(gzip.decompress(packed))
        codes, bim, fam = read_bed("mouse")
        trait, placed = fam[column - 1].astype(float), np.flatnonzero(bim[3] != "-9")[:variants]
        known = trait.notna().to_numpy()
        fam[5] = (trait + 1).astype("Int64") if trait.nunique() == 2 else trait
        _write_bed(name, codes[placed][:, known], bim.iloc[placed], fam.iloc[known, :6])
    return name


def bxd(variants: int, binary: bool) -> str:
    """The first 32 BXD lines with a trait, on markers where none of them is heterozygous."""
    if absent(f"{(name := f'bxd-{variants}-{binary:d}')}.fam"):
        trait = np.genfromtxt(gemma() / "BXD_pheno.txt")
        with gzip.open(gemma() / "BXD_geno.txt.gz", "rt") as file:
            calls = np.array([line.split(",")[3:] for line in file], float)
        lines = np.flatnonzero(~np.isnan(trait))[:32]
        calls, trait = calls[:, lines], trait[lines]
        codes = (3 * calls[np.isin(calls, (0, 1)).all(1)]).astype(np.uint8)[:variants]
        trait = 1 + np.argsort(np.argsort(trait, kind="stable")) // 16 if binary else trait
        bim = pd.DataFrame([(1, f"m{v}", 0, v + 1, "A", "C") for v in range(len(codes))])
        _write_bed(
            name, codes, bim, pd.DataFrame([(f"s{s}", f"s{s}", 0, 0, 0, y) for s, y in enumerate(trait)])
        )
    return name


def dummy(samples: int, variants: int) -> str:
    """PLINK 1.9's random calls, with allele frequencies of one half, and cases and controls."""
    if absent(f"{(name := f'dummy-{samples}-{variants}')}.bim"):
        timed(*PLINK1, "--dummy", samples, variants, "--seed", 1, "--make-bed", "--out", name)
    return name


def dummy2(samples: int, variants: int, missing: float = 0) -> str:
    """PLINK 2's random calls, whose allele frequencies vary."""
    if absent(f"{(name := f'regress-{samples}-{variants}-{missing}')}.bed"):
        timed(*PLINK2, "--dummy", samples, variants, missing, "--seed", 1, "--make-bed", "--out", name)
    return name


def vcf(name: str) -> str:
    if absent(f"{name}.vcf.gz"):
        timed(*PLINK2, "--bfile", name, "--export", "vcf", "bgz", "id-paste=iid", "--out", name)
    return f"{name}.vcf.gz"


def normal_table(name: str, stem: str, columns: int) -> str:
    """Standard normal columns for the samples of a fileset."""
    if absent(file := f"{name}.{stem}{columns}.tsv"):
        ids = pd.MultiIndex.from_frame(_listing(f"{name}.fam", usecols=[0, 1]), names=["FID", "IID"])
        values = np.random.default_rng(list(stem.encode())).normal(size=(len(ids), columns))
        pd.DataFrame(values, ids).add_prefix(stem).to_csv(WORK / file, sep="\t", float_format="%.6g")
    return file


def read_table(file: str, **options: object) -> pd.DataFrame:
    return pd.read_csv(WORK / file, sep="\t", low_memory=False, **options)


def first_variants(name: object, count: int) -> list[str]:
    """The option that confines a warm-up to a few variants."""
    file = f"{Path(str(name)).name}.first{count}.txt"
    (WORK / file).write_text("\n".join(_listing(f"{name}.bim", nrows=count)[1]) + "\n")
    return ["--extract", file]


def siblings(samples: int, variants: int) -> str:
    """Families of four, unlinked variants of which 1% are missing, and a trait with a heritability of 0.5."""
    if absent(f"{(name := f'mixed-{samples}-{variants}')}.fam"):
        rng, genetic = np.random.default_rng(1), np.zeros(samples)
        step = max(1, 10_000_000 // samples)
        with open(WORK / f"{name}.bed", "wb") as bed:
            bed.write(BED_MAGIC)
            for first in range(0, variants, step):
                shape = min(step, variants - first), samples // FAMILY
                frequency = rng.uniform(0.05, 0.5, (shape[0], 1, 1))
                parents = rng.random((4, *shape, 1), np.float32) < frequency
                passed = rng.integers(0, 2, (2, *shape, FAMILY), bool)
                alleles = np.where(passed, parents[:2], parents[2:])
                counts = alleles.sum(axis=0, dtype=np.uint8).reshape(shape[0], samples)
                effects = rng.normal(size=shape[0]) / np.sqrt(frequency * (1 - frequency)).ravel()
                genetic += effects @ counts
                codes = np.array([3, 2, 0], np.uint8)[counts]
                codes.ravel()[rng.integers(0, codes.size, codes.size // 100)] = 1
                bed.write(_packed(codes))
        with open(WORK / f"{name}.bim", "w") as bim:
            bim.writelines(f"{1 + 20 * v // variants}\tv{v}\t0\t{v + 1}\tA\tC\n" for v in range(variants))
        trait = (genetic - genetic.mean()) / genetic.std() + rng.normal(size=samples)
        with open(WORK / f"{name}.fam", "w") as fam:
            fam.writelines(f"f{s // FAMILY} s{s} 0 0 0 {y:.6f}\n" for s, y in enumerate(trait))
    return name


def large(samples: int, variants: int) -> str:
    """One block of calls over and over, which is written as fast as the disk allows. 1% are missing.

    The last variant acts on `height` and `disease`, which are in a .tsv beside the fileset.
    """
    if absent(f"{(name := f'large-{samples}-{variants}')}.tsv"):
        random, rows = np.random.default_rng(0), 256
        codes = random.choice(np.arange(4, dtype=np.uint8), (rows + 1, samples), p=[0.09, 0.01, 0.42, 0.48])
        block = _packed(codes[:rows])
        with open(WORK / f"{name}.bed", "wb") as bed:
            bed.write(BED_MAGIC)
            for start in range(0, variants - 1, rows):
                bed.write(block[: (variants - 1 - start) * len(block) // rows])
            bed.write(_packed(codes[rows:]))
        with open(WORK / f"{name}.bim", "w") as bim:
            bim.writelines(f"1\tsnp{number}\t0\t{100 * number}\tA\tG\n" for number in range(1, variants + 1))
        ids = [f"s{number}" for number in range(samples)]
        (WORK / f"{name}.fam").write_text("".join(f"{sample} {sample} 0 0 0 -9\n" for sample in ids))
        height = 0.2 * (codes[rows] == 3) + random.normal(size=samples)
        traits = {"FID": ids, "IID": ids, "disease": 1 + (height > 0), "height": height}
        pd.DataFrame(traits).to_csv(WORK / f"{name}.tsv", sep="\t", index=False)
    return name
