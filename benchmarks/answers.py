"""Checks that two sides gave the same answers. Each raises, or returns a sentence for the row."""

import json

import numpy as np
import pandas as pd

from benchmarks.harness import WORK
from benchmarks.inputs import read_table

PAIR = ["variant_id_1", "variant_id_2"]


def into(out: str) -> list[str]:
    return ["--out", f"out/{out}", "--overwrite", "--quiet"]


def results(out: str, table: str = "results", **options: object) -> pd.DataFrame:
    return read_table(f"out/{out}/{table}.tsv", **options)


def summary(out: str) -> dict:
    return json.loads((WORK / "out" / out / "summary.json").read_text())


def same_tables(out: str, other: str) -> str:
    """In the columns that the other side has."""
    exact = True
    for table in ("results", "null"):
        theirs = results(other, table, float_precision="round_trip")
        ours = results(out, table, float_precision="round_trip")[theirs.columns]
        assert len(theirs)
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-9, atol=0)
        exact &= ours.equals(theirs)
    return "The tables are identical." if exact else "The tables agree to nine digits."


def plink_pairs(file: str, column: str, ours: pd.Series, best: int, rtol: float) -> str:
    """PLINK's best pairs must be among ours, with the same value."""
    theirs = pd.read_csv(WORK / file, sep=r"\s+").rename(columns={"SNP_A": "SNP1", "SNP_B": "SNP2"})
    theirs = theirs.set_index(["SNP1", "SNP2"]).nlargest(best, column)
    assert len(theirs)
    np.testing.assert_allclose(ours.loc[theirs.index], theirs[column], rtol=rtol)
    return f"PLINK's best {len(theirs):,} pairs agree."


def boost(file: str, out: str, best: int) -> str:
    """PLINK stops its fit early, so its statistic is a little high."""
    return plink_pairs(f"{file}.epi.cc", "STAT", results(out, index_col=PAIR).statistic, best, rtol=0.02)


def plink_model(file: str, test: str, out: str) -> str:
    """Every variant in PLINK's .model file must match ours, to its four digits."""
    theirs = pd.read_csv(WORK / f"{file}.model", sep=r"\s+", usecols=["SNP", "TEST", "CHISQ", "DF", "P"])
    theirs = theirs[theirs["TEST"] == test]
    ours = results(out, index_col="variant_id").loc[theirs.SNP]
    assert len(theirs)
    np.testing.assert_allclose(ours.statistic, theirs.CHISQ, rtol=6e-4, atol=1e-9)
    np.testing.assert_allclose(ours.p_value, theirs.P, rtol=6e-4)
    np.testing.assert_array_equal(ours.df, theirs.DF)
    return f"All {len(theirs):,} statistics agree."


def plink_glm(prefix: str, out: str) -> str:
    """Both sides must have every test, to PLINK's six digits."""
    our_names, their_names = ["beta", "standard_error", "statistic", "p_value"], ["BETA", "SE", "T_STAT", "P"]
    ours, compared = results(out, usecols=["trait", "variant_id", "n", *our_names]), 0
    assert ours.trait.nunique() == len(list(WORK.glob(f"{prefix}.*.glm.linear")))
    for trait, rows in ours.dropna().groupby("trait"):
        theirs = read_table(f"{prefix}.{trait}.glm.linear", index_col="ID").dropna(subset="P")
        assert len(rows) == len(theirs)
        theirs = theirs.loc[rows.variant_id]
        np.testing.assert_array_equal(rows.n, theirs.OBS_CT)
        np.testing.assert_allclose(rows[our_names], theirs[their_names], rtol=1e-5, atol=1e-9)
        compared += len(rows)
    return f"All {compared:,} tests agree."
