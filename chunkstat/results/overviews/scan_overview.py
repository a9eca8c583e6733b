"""What the results of every scan have in common: tests, error rates and permutations."""

import itertools
import math
import statistics
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

from chunkstat.results import reading
from chunkstat.results.formatting import Listing, p_value, plain, printable, shortened, tabulate
from chunkstat.results.overviews import model_words
from chunkstat.results.overviews.overview import REPORT_ROWS, Finding, Loss, Measure, Overview, Plot
from chunkstat.stats.catalogue import STATISTICS

# The summary's key for each error rate: its column and its name.
RATES = {
    "fwer": ("p_fwer", "FWER, by permutation"),
    "fdr": ("q_value", "FDR, Benjamini-Hochberg"),
    "fdr_pooled": ("q_pooled", "FDR, by permutation"),
}
_SHORT_RATES = {"fwer": "FWER", "fdr": "FDR", "fdr_pooled": "FDR, perm.", None: "no"}
FEWEST_LOCI, MOST_LOCI = 10, 2000  # In the report's table.
RAISED_INFLATION, RAISED_DESPITE_KINSHIP = 1.2, 1.5
LEAST_FOR_INFLATION = 50  # Fewer variants are candidates, and say nothing of the genome.
STRENGTH = "n beta standard_error statistic df p_value q_value p_fwer p_fwer_beta q_pooled"
# What an axis says in place of a statistic's label.
_SYMBOLS = {"chi2": "χ²", "trend": "Trend χ²", "anova": "F", "linear": "|t|", "r2": "r²"}
_SYMBOLS["interaction"] = "Likelihood ratio"


def strictest_rate(row: Mapping[str, Any], alpha: float) -> str | None:
    """The first of `RATES` under which a row is a discovery."""
    passed = (rate for rate, (name, _) in RATES.items() if row.get(name) is not None and row[name] <= alpha)
    return next(passed, None)


def strength(row: Mapping[str, Any]) -> str:
    if row.get("neg_log_10_p_value") is None:
        return f"statistic {row['statistic']:.4g}"
    return f"p = {p_value(row['neg_log_10_p_value'])}"


class ScanOverview(Overview):
    # The columns to show, as far as the result has them. A `position` includes its chromosome.
    brief_columns: ClassVar[str]
    report_columns: ClassVar[str]
    locus_columns: ClassVar[str]
    locus_nouns: ClassVar[tuple[str, str]] = ("locus", "loci")
    unit: ClassVar[str] = "test"

    @property
    def kinship_advice(self) -> str:
        if self.options.get("model") == "logistic":
            return "Add components from pca as covariates, or use --kinship auto without --model logistic."
        return "Add --kinship auto."

    @property
    def statistic(self) -> str:
        """A name in the catalogue of statistics, or that of a user's function."""
        return self.options["test"]

    @property
    def statistic_name(self) -> str:
        return STATISTICS[self.statistic].label if self.statistic in STATISTICS else self.statistic

    @property
    def statistic_label(self) -> str:
        if self.statistic not in STATISTICS:
            return super().statistic_label
        return _SYMBOLS.get(self.statistic) or self.statistic_name[0].upper() + self.statistic_name[1:]

    @property
    def trait(self) -> str:
        traits = self.summary["traits"]
        return printable(traits[0]) if len(traits) == 1 else f"{len(traits):,} traits"

    @property
    def kept(self) -> str:
        rows, tests = self.summary["rows"], self.summary["tests"]
        return f"The best {rows:,} of {tests:,}" if rows < tests else f"All {tests:,}"

    def sizes(self) -> dict[str, int]:
        summary = self.summary
        optional = {"permutation": summary["permutations"], "covariate": len(summary.get("covariates", ()))}
        return super().sizes() | {self.unit: summary["tests"]} | {k: n for k, n in optional.items() if n}

    def findings(self) -> list[Finding]:
        summary, found = self.summary, []
        for rate, (column, name) in RATES.items():
            if (count := summary["discoveries"].get(rate)) is not None:
                least = "at least " * (rate in summary["discoveries_cut_short"])
                remark = self._critical() if rate == "fwer" else ""
                if "loci" in summary:
                    amount = least + self._loci(summary["loci"][rate])
                    found.append(
                        Finding(name, column, amount, remark, f"{least}{count:,} row{'s' * (count != 1)}")
                    )
                else:
                    found.append(Finding(name, column, f"{least}{count:,}", remark))
        return found

    def _critical(self) -> str:
        if (value := self.summary["critical_value"]) is None:
            return "too few permutations for a critical value"
        if self.summary["rank"] == "p":
            return f"critical value -log10 p = {value:.4g} (p = {p_value(value)})"
        label = self.statistic_label
        return f"critical value {label if label.isascii() else self.statistic_name} = {value:.5g}"

    def _loci(self, count: int) -> str:
        return f"{count:,} {self.locus_nouns[count != 1]}"

    def tested(self) -> str:
        """What one test is, as a sentence."""
        return f"{self.title}."

    def in_words(self) -> list[str]:
        summary = self.summary
        words = [self.tested(), *model_words.adjustments(summary), *model_words.resampling(summary)]
        if "loci" in summary:
            words.append(model_words.clumping(self.options, "variant_id_1" in self.brief_columns))
        return words

    def not_run(self) -> dict[str, str]:
        return {} if self.summary["permutations"] else {"FWER, by permutation": "--permutations"}

    def measures(self) -> list[Measure]:
        found = [self._inflation()] if self.summary.get("genomic_inflation") is not None else []
        return found + self._heritability() + self._conditions()

    def _heritability(self) -> list[Measure]:
        known = {name: h for name, h in self.summary.get("heritability", {}).items() if h is not None}
        if not known:
            return []
        remark = "(median of the traits)"
        if len(known) == 1:
            error = self.summary["heritability_standard_error"][next(iter(known))]
            remark = "" if error is None else f"(standard error {error:.3f})"
        value = f"{statistics.median(known.values()):.3f}"
        return [Measure("Heritability", "h²", value, "the share of variance that kinship explains", remark)]

    def _conditions(self) -> list[Measure]:
        if not (by_trait := list(self.summary.get("conditioned_on", {}).values())):
            return []
        count = sum(map(len, by_trait))
        remark = f"(over {sum(map(bool, by_trait)):,} traits)"
        if len(by_trait) == 1:
            remark = f"({shortened(', '.join(by_trait[0]), 80)})" if count else ""
        value = f"{count:,} variant{'s' * (count != 1)}"
        return [Measure("Conditioned on", "", value, "taken as covariates", remark)]

    def _inflation(self) -> Measure:
        value = f"{self.summary['genomic_inflation']:.3f}"
        remark = "(median of the traits)" * (len(self.summary["traits"]) > 1)
        return Measure("Genomic inflation", "λ", value, "1 is expected by chance", remark)

    def cautions(self) -> Iterator[str]:
        if rates := self.summary["discoveries_cut_short"]:
            yield (
                f"Every kept row is a discovery by {' and '.join(RATES[rate][0] for rate in rates)}, "
                "so there may be more. Keep more rows with --top or --max-p."
            )
        yield from super().cautions()

    def warnings(self) -> Iterator[str]:
        variants = self.summary["variants"]
        # By chance, the median of m independent tests has a relative standard error of 2.33/√m.
        raised = max(RAISED_INFLATION, 1 + 2 * 2.33 / math.sqrt(variants))
        if self.options.get("kinship") is not None:
            # A polygenic trait is meant to inflate tests that leave their chromosome out of the kinship.
            raised = math.inf if self.options.get("loco") else max(raised, RAISED_DESPITE_KINSHIP)
        if variants >= LEAST_FOR_INFLATION and (self.summary.get("genomic_inflation") or 0) > raised:
            advice = self.kinship_advice
            if self.options.get("kinship") is not None:
                advice = "This kinship has not absorbed it; ancestry or batches as covariates may."
            yield (
                f"The genomic inflation factor of the single variants is {self._inflation().text}. Unless "
                "the trait is highly polygenic, the samples are related or stratified, and p-values and "
                f"plain permutations are too optimistic. {advice}"
            )

    def best(self, count: int) -> Listing:
        if rows := self.best_loci(count):
            return self._of_loci(rows, self._brief())
        return self._best(count, self._brief())

    def _brief(self) -> str:
        return self.brief_columns

    def leading(self) -> Listing | None:
        """Every locus that is a discovery under some error rate."""
        rows = self.best_loci(MOST_LOCI)
        found = [row["locus"] for row in rows if strictest_rate(row, self.summary["alpha"])]
        return self._of_loci(rows[: max([FEWEST_LOCI, *found])], self.locus_columns) if rows else None

    def best_loci(self, count: int) -> list[dict[str, Any]]:
        entry = self.summary["tables"].get("loci")
        return reading.head(self.folder, entry, count) if entry else []

    def listings(self) -> Iterator[Listing]:
        yield self._best(REPORT_ROWS, self.report_columns)

    def _of_loci(self, rows: list[dict[str, Any]], columns: str) -> Listing:
        entry = self.summary["tables"]["loci"]
        for row in rows:
            row["significant"] = _SHORT_RATES[strictest_rate(row, self.summary["alpha"])]
            if row.get("span_start") is not None:
                row["span_Mb"] = f"{row['span_start'] / 1e6:.2f}-{row['span_end'] / 1e6:.2f}"
                if row["base_pair_location"] is None:
                    row["span_Mb"] = f"{row['span_chromosome']}:{row['span_Mb']}"
        return self._listing(f"Best {len(rows):,} of {self._loci(entry['rows'])}", rows, columns, entry)

    def _best(self, count: int, columns: str) -> Listing:
        rows, entry = self.best_rows(count), self.summary["tables"]["results"]
        title = f"Best {len(rows)} of {entry['rows']:,} rows" if rows else "No rows were kept"
        return self._listing(title, rows, columns, entry)

    def _listing(
        self, title: str, rows: list[dict[str, Any]], columns: str, entry: dict[str, Any]
    ) -> Listing:
        names = [name for name in columns.split() if name != "trait" or len(self.summary["traits"]) > 1]
        for row, suffix in itertools.product(rows, ("", "_1", "_2")):
            chromosome, position = row.get(f"chromosome{suffix}"), row.get(f"base_pair_location{suffix}")
            row[f"position{suffix}"] = chromosome and f"{chromosome}:{position or '?'}"
        return tabulate(title, rows, names, entry["columns"])

    def along_genome(self) -> Plot:
        """The plot of where the kept tests are."""
        raise NotImplementedError

    def plots(self) -> Iterator[Plot]:
        summary = self.summary
        if summary["rows"] and summary["tests"]:
            yield self.along_genome()
            if "p_value" in summary["tables"]["results"]["columns"]:
                yield Plot("qq", "QQ plot", self._qq_caption())
        if "null" in summary["tables"]:
            caption = f"The best test of each of {summary['permutations']:,} permutations."
            if self.options.get("critical_only"):
                caption = f"Those of {summary['permutations']:,} permutations that decide the critical value."
            yield Plot("permutation_maxima", "Permutation maxima", caption)

    def _qq_caption(self) -> str:
        summary = self.summary
        parts = ["The band assumes independent tests."]
        if summary["rows"] < summary["tests"]:
            parts.insert(0, f"The kept rows, as the best of {summary['tests']:,} tests.")
            if summary["rank"] != "p" or self.options["min_statistic"] is not None:
                parts.append("Rows were kept by statistic, so a smaller p-value with fewer df may be absent.")
        return " ".join(parts)

    def losses(self) -> Iterator[Loss]:
        for key, what, why in (
            ("redundant_covariates", "covariates", "redundant"),
            ("untestable_traits", "traits", "constant, determined by the covariates or too rarely known"),
        ):
            if names := self.summary.get(key):
                yield Loss(len(names), what, f"{why}: {plain(names)}")
