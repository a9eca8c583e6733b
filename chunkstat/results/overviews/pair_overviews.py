"""The results of `epistasis` and `similarity`, whose rows are pairs of variants."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from chunkstat.options.base import AUTO
from chunkstat.options.pair_tests import EpistasisOptions, SimilarityOptions
from chunkstat.results import reading
from chunkstat.results.formatting import shortened
from chunkstat.results.overviews.overview import Gallery, Loss, Plot
from chunkstat.results.overviews.scan_overview import STRENGTH, ScanOverview, strength
from chunkstat.stats.catalogue import STATISTICS

HEAT_CELLS = 400  # Along each side of a heat map.
LARGEST_MATRIX = 20_000  # Variants. Reading more would take longer than a report should.
OUTLYING = 6  # Standard deviations. A million normal values stay within 5.5.
LARGE_EFFECT = 0.1  # Share of the trait's variance.
_CHECKS = "p_refit beta_refit p_value_1 p_value_2 p_interaction r2 smallest_cell"


class PairOverview(ScanOverview):
    brief_columns = "variant_id_1 variant_id_2 beta statistic p_value q_value p_fwer p_interaction p_refit"
    report_columns = f"variant_id_1 position_1 variant_id_2 position_2 {STRENGTH} {_CHECKS} note"

    def losses(self) -> Iterator[Loss]:
        chosen = any(self.options.get(name) is not None for name in ("set1", "min_distance", "window"))
        why = "not chosen, or " * chosen + "no test is possible, as for monomorphic variants"
        yield Loss(math.comb(self.summary["variants"], 2) - self.summary["tests"], "pairs", why)
        yield from super().losses()


class EpistasisOverview(PairOverview):
    options_model = EpistasisOptions
    drawable = ("pair_map", "qq", "genotype_grid")
    brief_columns = "variant_id_1 variant_id_2 p_value q_value p_fwer p_interaction p_refit members caution"
    locus_columns = (
        "locus variant_id_1 position_1 variant_id_2 position_2 p_value q_value p_fwer p_fwer_beta "
        "q_pooled significant p_interaction p_refit members caution"
    )
    locus_nouns = ("pair of loci", "pairs of loci")

    @property
    def title(self) -> str:
        test, summary = f"{self.statistic_name} test", self.summary
        if scanned := summary.get("scanned_with"):
            test += f", as {scanned}"
        if (model := summary.get("null_model", "linear")) != "linear":
            test += f" on the residuals of a {model} model" if scanned else f" in a {model} model"
        return f"Each pair of variants against {self.trait}: {test}"

    @property
    def statistic_label(self) -> str:
        return "F" if "scanned_with" in self.summary else super().statistic_label

    @property
    def joint(self) -> bool:
        return self.statistic not in STATISTICS or STATISTICS[self.statistic].joint

    def tested(self) -> str:
        asks = "have any effect, alone or together" if self.joint else "interact, beyond their main effects"
        text = f"{self.title}. It asks whether the two variants {asks}."
        if self.summary.get("tested_dosages"):
            text += " It uses the dosages as they are; only smallest_cell and the grids round them."
        return text

    def warnings(self) -> Iterator[str]:
        yield from super().warnings()
        if (deviation := self.summary.get("largest_deviation") or 0) > OUTLYING:
            cause, advice = "", " --transform rank-normal removes the outliers."
            if "classes" in self.summary:
                cause, advice = ", because its class is so unlikely under the null model", ""
            yield (
                f"A sample lies {deviation:.0f} standard deviations out in the scanned trait{cause}. A pair "
                "that isolates such a sample gets a p_value and a q_value that are far too small, so judge "
                f"by p_fwer or q_pooled, from --permutations.{advice}"
            )
            return  # The same holds for the strongest single variant.
        best = self.summary.get("strongest_variant")
        if self.joint or not best or AUTO in self.options["condition"]:
            return
        needed = math.log10(self.summary["variants"] / self.summary["alpha"])
        if best["variance_explained"] >= LARGE_EFFECT and (best["neg_log_10_p_value"] or math.inf) > needed:
            yield (
                f"The variant {shortened(best['variant_id'])} explains about "
                f"{best['variance_explained']:.0%} of the trait. Variants that tag so large an effect "
                "imperfectly seem to interact with others, even on other chromosomes. Add --condition auto."
            )

    def cautions(self) -> Iterator[str]:
        yield from super().cautions()
        if self.joint:
            yield (
                "This is a joint test, so one strong variant can carry any partner. "
                + "Such pairs are folded into one row for each strong variant. " * ("loci" in self.summary)
                + "To tell an interaction from that, look at p_interaction."
            )

    def along_genome(self) -> Plot:
        caption = f"{self.kept} pairs. A line is one variant with many partners."
        return Plot("pair_map", "Map of pairs", caption + " Numbers are loci." * ("loci" in self.summary))

    def galleries(self) -> Iterator[Gallery]:
        tables = self.summary["tables"]
        table, counter = ("locus_cells", "locus") if "locus_cells" in tables else ("cells", "pair")
        if table not in tables:
            return
        count, clumped = self.read(table, [counter])[counter][-1].as_py(), counter == "locus"
        grids = [
            Plot(
                "genotype_grid",
                f"Pair {number}",
                "; ".join(filter(None, (strength(row), shortened(row.get("caution") or "", 80)))),
                {counter: number},
            )
            for number, row in enumerate(self.best_loci(count) if clumped else self.best_rows(count), 1)
        ]
        title = f"The trait by genotype, for the {'lead' if clumped else 'best'} pairs"
        yield Gallery("grids", title, self._grid_key(), grids)

    def _grid_key(self) -> str:
        classes = self.summary.get("classes", {}).get(self.summary["traits"][0], ())
        if len(classes) > 2:
            return "Each cell shows its commonest class, and that class's share."
        shown = "the trait's mean, before any covariates"
        if classes:
            shown = f"the share of cases ({shortened(classes[-1])})"
        key = f"Each cell shows {shown}. Red is above the mean of all samples, and blue below."
        if self.summary.get("tested_dosages"):
            key += " Each dosage is shown as its nearest genotype; the test did not round it."
        return key


class SimilarityOverview(PairOverview):
    options_model = SimilarityOptions
    drawable = ("heat_map", "decay", "pair_map", "qq")
    unit = "pair"

    @property
    def statistic(self) -> str:
        return self.options["measure"]

    @property
    def title(self) -> str:
        return f"Similarity of pairs of variants: {self.statistic_name}"

    def not_run(self) -> dict[str, str]:
        return {}

    def in_words(self) -> list[str]:
        return []

    def plots(self) -> Iterator[Plot]:
        rows, whole, crowded = self.summary["rows"], uses_matrix(self.folder, self.summary), self._crowded()
        # From afar, a scan in windows is only a diagonal line.
        if whole or (rows and not (crowded and self.options["window"] is not None)):
            source = "Every pair" if whole else f"{self.kept} pairs; the others are white"
            yield Plot("heat_map", "Heat map", f"{source}. A cell that covers several shows the highest.")
        if crowded:
            yield Plot("heat_map", "Heat map, close up", "Where kept pairs are densest.", {"close_up": True})
        if rows:
            yield Plot("decay", "Decay with distance", "Kept pairs whose variants share a chromosome.")

    def _crowded(self) -> bool:
        """Whether the kept pairs stand at more places than a heat map has cells."""
        ends = [[f"{name}_{k}" for name in ("variant_id", "chromosome", "base_pair_location")] for k in "12"]
        places: set[Any] = set()
        for batch in reading.batches(self.folder, self.summary["tables"]["results"], [*ends[0], *ends[1]]):
            for end in ends:
                variants = zip(*(batch[name].to_pylist() for name in end), strict=True)
                places |= {name if None in locus else tuple(locus) for name, *locus in variants}
            if len(places) > HEAT_CELLS:
                return True
        return False


def uses_matrix(folder: Path, summary: dict[str, Any]) -> bool:
    """Whether a heat map is drawn from the full matrix, rather than the kept pairs."""
    return summary["variants"] <= LARGEST_MATRIX and (folder / "matrix.zarr").is_dir()
