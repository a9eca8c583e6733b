"""The results of `assoc` and `regress`, which test one variant at a time."""

from collections.abc import Iterator

from chunkstat.options.regressions import RegressOptions
from chunkstat.options.variant_tests import AssocOptions
from chunkstat.results.formatting import Listing, printable, shortened, tabulate
from chunkstat.results.overviews.overview import REPORT_ROWS, Finding, Gallery, Loss, Plot
from chunkstat.results.overviews.scan_overview import STRENGTH, ScanOverview, strength

_TRAIT_COLUMNS = "trait variant_id distance variants beta p_value p_empirical p_beta q_value"
_ODDS = "odds_ratio ci_lower ci_upper"


class VariantOverview(ScanOverview):
    drawable = ("manhattan", "qq", "locus_close_up")
    brief_columns = "variant_id position trait beta statistic p_value q_value p_fwer members caution"
    locus_columns = (
        f"locus variant_id position effect_allele effect_allele_frequency trait beta {_ODDS} statistic "
        "p_value q_value p_fwer p_fwer_beta q_pooled significant members span_Mb caution"
    )
    report_columns = (
        f"variant_id position effect_allele effect_allele_frequency trait {STRENGTH} {_ODDS} note"
    )

    def _brief(self) -> str:
        """An odds ratio says more than its logarithm, and needs its allele."""
        if "odds_ratio" not in self.summary["tables"]["results"]["columns"]:
            return self.brief_columns
        return self.brief_columns.replace("beta", "effect_allele odds_ratio")

    def along_genome(self) -> Plot:
        overlaid = ", with the traits overlaid" * (len(self.summary["traits"]) > 1)
        return Plot("manhattan", "Manhattan plot", f"{self.kept} tests{overlaid}.")

    def galleries(self) -> Iterator[Gallery]:
        if "close_ups" not in self.summary["tables"]:
            return
        numbers = self.read("close_ups", ["locus"])["locus"].unique().to_pylist()
        rows, plots = self.best_loci(max(numbers)), []
        for row in (rows[number - 1] for number in numbers):
            caption = f"{shortened(row['variant_id'])}, {strength(row)}"
            caption += f", for {shortened(row['trait'])}" * (len(self.summary["traits"]) > 1)
            if row["base_pair_location"] is None or row["chromosome"] is None:
                caption += ". The lead (dotted line) has no position"
            plots.append(Plot("locus_close_up", f"Locus {row['locus']}", caption, {"locus": row["locus"]}))
        key = "The kept tests around each lead, which is the diamond. Their colour is their r² with it."
        yield Gallery("close-ups", "The top loci, close up", key, plots, "panel")

    def untested(self) -> int:
        return self.summary["variants"] * len(self.summary["traits"]) - self.summary["tests"]

    def losses(self) -> Iterator[Loss]:
        what = "variants" if len(self.summary["traits"]) == 1 else "pairs of variant and trait"
        yield Loss(self.untested(), what, "no test is possible, as for a monomorphic variant")
        yield from super().losses()


class AssocOverview(VariantOverview):
    options_model = AssocOptions
    kinship_advice = "Use regress --kinship auto."

    @property
    def title(self) -> str:
        return f"Each variant against {self.trait}: {self.statistic_name} test"


class RegressOverview(VariantOverview):
    options_model = RegressOptions
    has_effect_sizes = True

    @property
    def cis(self) -> bool:
        return self.options.get("cis") is not None

    @property
    def title(self) -> str:
        return f"Each {'cis ' * self.cis}variant against {self.trait}: {self.model}"

    @property
    def logistic(self) -> bool:
        return self.options.get("model") == "logistic"

    @property
    def model(self) -> str:
        if self.logistic:
            return "logistic regression"
        if (covariate := self.options.get("interact")) is not None:
            return f"linear interaction with {printable(covariate)}"
        return "linear regression" if self.options.get("kinship") is None else "linear mixed model"

    def tested(self) -> str:
        trait = self.trait if len(self.summary["traits"]) == 1 else f"each of {self.trait}"
        near = f" within {self.options['cis']:,} bp of it" if self.cis else ""
        text = (
            f"The effect on {trait} of each variant{near} is fitted by {self.model}, one variant at a time."
        )
        if self.options.get("interact") is not None:
            return f"{text} The test is of the product term, with the variant and the covariate in the model."
        return f"{text} Effects are{' log odds' * self.logistic} for each copy of the effect allele."

    def warnings(self) -> Iterator[str]:
        """Variants near their trait's own gene are expected to be inflated."""
        return iter(()) if self.cis else super().warnings()

    @property
    def statistic_label(self) -> str:
        return "|z|" if self.logistic else "|t|"

    def _critical(self) -> str:
        of_scores = self.logistic and self.summary["critical_value"] is not None
        return super()._critical() + ", by the score test" * of_scores

    def findings(self) -> list[Finding]:
        summary = self.summary
        if "trait_discoveries" not in summary:
            return super().findings()
        amount, remark = f"{summary['trait_discoveries']:,}", f"of {summary['traits_tested']:,} tested"
        return [Finding("Traits with a cis QTL, FDR", "traits.tsv", amount, remark), *super().findings()]

    def listings(self) -> Iterator[Listing]:
        if entry := self.summary["tables"].get("traits"):
            order = [("p_beta", "ascending")] * ("p_beta" in entry["columns"])
            traits = self.read("traits").sort_by([*order, ("neg_log_10_p_value", "descending")])
            rows = traits.slice(0, REPORT_ROWS).to_pylist()
            title = f"Best {len(rows)} of {traits.num_rows:,} traits"
            yield tabulate(title, rows, _TRAIT_COLUMNS.split(), entry["columns"])
        yield from super().listings()

    def plots(self) -> Iterator[Plot]:
        yield from super().plots()
        if "traits" in self.summary["tables"]:
            yield Plot("cis_distance", "Best variant of each trait", "True cis effects gather near 0.")

    def untested(self) -> int:
        """A cis scan never meant to test most variants against a trait."""
        return 0 if self.cis else super().untested()
