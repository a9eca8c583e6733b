"""What a result says in a few lines. The terminal, the notebook and the report all show this."""

import itertools
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from chunkstat.results import reading

STATISTICS = {
    "chi2": "chi-square",
    "g": "G",
    "mi": "mutual information",
    "trend": "trend",
    "anova": "ANOVA",
    "interaction": "interaction",
    "linear": "linear interaction",
    "pcc": "contingency coefficient",
    "smc": "simple matching coefficient",
    "kappa": "Cohen's kappa",
    "r2": "r-squared",
}
# The summary's key for each error rate: its column and its name.
RATES = {
    "fwer": ("p_fwer", "FWER, by permutation"),
    "fdr": ("q_value", "FDR, Benjamini-Hochberg"),
    "fdr_pooled": ("q_pooled", "FDR, by permutation"),
}
_BRIEF = "variant_id variant_id_1 variant_id_2 trait beta statistic p_value q_value p_fwer p_interaction"


class Finding(NamedTuple):
    name: str
    column: str
    amount: str
    remark: str = ""


class Table(NamedTuple):
    """Formatted cells. `numeric` says which columns align to the right."""

    title: str
    columns: list[str]
    numeric: list[bool]
    rows: list[list[str]]


@dataclass(frozen=True)
class Overview:
    """Its words are ASCII, so that any terminal can print them."""

    folder: Path
    summary: dict[str, Any]

    @property
    def title(self) -> str:
        command, options, traits = (self.summary[key] for key in ("command", "options", "traits"))
        trait = printable(traits[0]) if len(traits) == 1 else f"{len(traits):,} traits"
        name = options.get("test") or options.get("measure") or ""
        name, variant = STATISTICS.get(name, name), "variant" if options.get("cis") is None else "cis variant"
        return {
            "assoc": f"Each variant against {trait}: {name} test",
            "regress": f"Each {variant} against {trait}: linear regression",
            "epistasis": f"Each pair of variants against {trait}: {name} test",
            "similarity": f"Similarity of pairs of variants: {name}",
            "pca": "Principal components",
        }.get(command, command)

    @property
    def counts(self) -> list[tuple[str, str]]:
        """(number, noun) for the size of the analysis."""
        summary = self.summary
        nouns = {"samples": "sample", "variants": "variant", "tests": "test", "permutations": "permutation"}
        if summary["command"] == "similarity":
            nouns["tests"] = "pair"
        sizes = {noun: summary.get(key) for key, noun in nouns.items()}
        sizes |= {"covariate": len(summary.get("covariates", ())), "component": summary.get("components")}
        return [
            (f"{size:,}", noun + "s" * (size != 1))
            for noun, size in sizes.items()
            if size or (size == 0 and noun in ("test", "pair"))
        ]

    @property
    def findings(self) -> list[Finding]:
        summary, found = self.summary, []
        for rate, (column, name) in RATES.items():
            if (count := summary.get("discoveries", {}).get(rate)) is not None:
                amount = "at least " * (rate in summary["discoveries_cut_short"]) + f"{count:,}"
                found.append(Finding(name, column, amount, self._critical() if rate == "fwer" else ""))
        if "trait_discoveries" in summary:
            amount, remark = f"{summary['trait_discoveries']:,}", f"of {summary['traits_tested']:,} tested"
            found.insert(0, Finding("Traits with a cis QTL, FDR", "traits.tsv", amount, remark))
        return found

    def _critical(self) -> str:
        if (value := self.summary["critical_value"]) is None:
            return "too few permutations for a critical value"
        if self.summary["rank"] == "p":
            return f"critical value {value:.4g} (p = {p_value(value)})"
        return f"critical value {value:.5g} of the statistic"

    @property
    def inflation(self) -> str:
        if (factor := self.summary.get("genomic_inflation")) is None:
            return ""
        return f"{factor:.3f}" + " (median of the traits)" * (len(self.summary["traits"]) > 1)

    def best_rows(self, count: int) -> list[dict[str, Any]]:
        """Where the results are in input order, the best of them have a table of their own."""
        tables = self.summary["tables"]
        return reading.head(self.folder, tables.get("best") or tables["results"], count)

    def best(self, count: int, wanted: str = _BRIEF) -> Table:
        """`wanted` names the columns to show, as far as the result has them."""
        if self.summary["command"] == "pca":
            return self._components(count)
        rows, entry = self.best_rows(count), self.summary["tables"]["results"]
        names = [name for name in wanted.split() if name != "trait" or len(self.summary["traits"]) > 1]
        for row, suffix in itertools.product(rows, ("", "_1", "_2")):
            chromosome, position = row.get(f"chromosome{suffix}"), row.get(f"base_pair_location{suffix}")
            row[f"locus{suffix}"] = chromosome and f"{chromosome}:{position or '?'}"
        title = f"Best {len(rows)} of {entry['rows']:,} rows" if rows else "No rows were kept"
        return tabulate(title, rows, names, entry["columns"])

    def _components(self, count: int) -> Table:
        pairs = list(zip(self.summary["eigenvalues"], self.summary["variance_explained"], strict=True))
        rows = [[f"PC{k}", f"{value:.4g}", f"{share:.2%}"] for k, (value, share) in enumerate(pairs, 1)]
        title = "Components" if len(rows) <= count else f"First {count} of {len(rows)} components"
        return Table(
            title, ["component", "eigenvalue", "variance_explained"], [False, True, True], rows[:count]
        )

    def text(self) -> str:
        summary = self.summary
        sizes = ", ".join(map(" ".join, self.counts))
        lines = [self.title, f"{sizes}, in {summary['timings']['total']:,.1f} s"]
        if self.inflation:
            lines.append(f"Genomic inflation {self.inflation}")
        if found := self.findings:
            rows = [[f"{f.name} ({f.column})", f.amount, f.remark] for f in found]
            lines += ["", f"Discoveries at alpha {summary['alpha']}", *_aligned(rows, [False, True, False])]
        best = self.best(5)
        lines += ["", best.title, *_aligned([best.columns, *best.rows] if best.rows else [], best.numeric)]
        if summary["options"].get("out") is not None:
            lines += ["", f"Results are in {self.folder}"]
        return "\n".join(lines)


def tabulate(title: str, rows: list[dict[str, Any]], wanted: list[str], types: dict[str, str]) -> Table:
    """Columns that are empty in these rows are left out."""
    names = [name for name in wanted if any(row.get(name) is not None for row in rows)]
    cells = [[_cell(row, name) for name in names] for row in rows]
    return Table(title, names, [types.get(name, "text") != "text" for name in names], cells)


def p_value(neg_log_p: float) -> str:
    """From its logarithm, because p itself may be too small for a float."""
    if neg_log_p < 300 or math.isinf(neg_log_p):
        return _probability(10.0**-neg_log_p)
    mantissa, exponent = f"{10 ** (-neg_log_p % 1):.1e}".split("e")
    return f"{mantissa}e{math.floor(-neg_log_p) + int(exponent)}"


def printable(text: str) -> str:
    """A control character in an ID must neither break a table nor command the terminal."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def shortened(text: str, limit: int = 40) -> str:
    text = printable(text[: limit + 1])
    return text if len(text) <= limit else text[: limit - 3] + "..."


def _probability(p: float) -> str:
    return f"{p:.1e}" if 0 < p < 1e-4 else f"{p:.3g}"


def _cell(row: dict[str, Any], name: str) -> str:
    value = row[name]
    if value is None:
        return "" if name == "note" else "NA"
    if isinstance(value, str):
        return shortened(value)
    if isinstance(value, int):
        return f"{value:,}"
    if name == "p_value":
        return p_value(row["neg_log_10_p_value"])
    if name.startswith(("p_", "q_")):
        return _probability(value)
    return (
        f"{value:,.0f}"
        if 1000 <= abs(value) < 1e9
        else f"{value:#.{4 if name == 'statistic' else 3}g}".rstrip(".")
    )


def _aligned(rows: list[list[str]], numeric: list[bool]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "".join(
            "  " + (cell.rjust if right else cell.ljust)(width)
            for cell, width, right in zip(row, widths, numeric, strict=True)
        ).rstrip()
        for row in rows
    ]
