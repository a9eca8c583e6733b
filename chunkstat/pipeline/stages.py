"""The stages of any scan of a loaded study: fit the null model, scan, resample, clump, refit, write."""

import logging
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from chunkstat import arrow
from chunkstat.engine.estimate import Plan
from chunkstat.engine.executor import Executor
from chunkstat.engine.tiles import Tiling
from chunkstat.errors import InputError
from chunkstat.options.groups import Clumping
from chunkstat.pipeline.analysis import Analysis
from chunkstat.pipeline.close_ups import close_ups
from chunkstat.pipeline.clumping import Clumper
from chunkstat.pipeline.error_rates import NullPasses, plan_permutations, q_values
from chunkstat.pipeline.fitted_maxima import FittedMaxima
from chunkstat.pipeline.loci import CLUMPED_ROW_BYTES, FoundLoci, find_loci
from chunkstat.pipeline.passes import Observed, estimate_passes, observe_tile
from chunkstat.pipeline.room import Room
from chunkstat.pipeline.rows import ROW_BYTES, Keep, KeptRows
from chunkstat.pipeline.scan import Extras, NullFit, Scan
from chunkstat.pipeline.spool import BATCH, Scratch, Spool, spans
from chunkstat.results.folder import Columns, ResultFolder
from chunkstat.results.result import Result
from chunkstat.stats import multiplicity
from chunkstat.study.loading import Study

log = logging.getLogger(__name__)

# Columns that name a test come first, then its estimates and error rates, then the scan's others in order.
_OF_A_VARIANT = ("variant_id", "chromosome", "base_pair_location", "effect_allele", "other_allele")
NAMING = {
    name + end for name in (*_OF_A_VARIANT, "effect_allele_frequency", "trait") for end in ("", "_1", "_2")
}
ESTIMATES = ("beta", "standard_error")
REFITTED_ROWS = 1000
BEST_ROWS = 20  # Listed apart where the results are in input order.
ERROR_RATES = {"fwer": "p_fwer", "fdr": "q_value", "fdr_pooled": "q_pooled"}


@dataclass(frozen=True)
class ErrorRates:
    """What is wanted of the permutations."""

    alpha: float
    pooled: bool = True
    critical_only: bool = False


@dataclass
class Outcome:
    """What the stages have found so far. Each adds to it."""

    rows: KeptRows
    extras: Extras
    columns: dict[str, Spool] = field(default_factory=dict)  # p- and q-values, in the rows' order.
    last_columns: dict[str, Spool] = field(default_factory=dict)  # The same, but they end each table.
    findings: dict[str, Any] = field(default_factory=dict)  # For the summary.
    tables: dict[str, Columns] = field(default_factory=dict)  # Beside the results.
    loci: FoundLoci | None = None
    refitted: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))  # Places, ascending.
    refits: dict[str, np.ndarray] = field(default_factory=dict)  # Columns for those rows alone.

    def refits_at(self, span: slice | np.ndarray) -> dict[str, np.ndarray]:
        if not self.refits:
            return {}
        places = np.arange(span.start, span.stop) if isinstance(span, slice) else span
        if not len(self.refitted):
            return dict.fromkeys(self.refits, np.full(len(places), np.nan))
        index = np.searchsorted(self.refitted[:-1], places)
        known = self.refitted[index] == places
        return {name: np.where(known, values[index], np.nan) for name, values in self.refits.items()}


def run_scan(
    analysis: Analysis,
    study: Study,
    scan: Scan,
    keep: Keep,
    rates: ErrorRates,
    extras: Extras | None = None,
    fit: NullFit | None = None,
) -> Result | Plan:
    executor, folder = analysis.executor, analysis.folder
    if keep.max_p is not None and not scan.ranking.tail:
        raise InputError("this statistic has no p-value for --max-p; use --min-statistic or --top")
    fit, resident = fit or NullFit(), _resident_bytes(study, scan, keep)
    resident += fit.plan(executor, resident)
    scan.keep = keep
    tiling = scan.tiling(executor, resident)
    most = keep.most_of(tiling.total())
    null_tiling, pooled = plan_permutations(executor, scan, most if rates.pooled else 0, resident)
    clumper, clumped = _clumper(analysis, study, scan, most, resident)
    room = Room.within_budget(executor, most, resident)
    if analysis.options.dry_run:
        return analysis.plan(
            study, fit.estimates() + estimate_passes(scan, keep, rates.pooled, tiling, null_tiling)
        )

    analysis.begin(study)
    fitted = fit.run(executor, folder.work)
    analysis.lap("null_model")
    scratch = room.scratch(folder.work)
    outcome = _scan(executor, scan, tiling, scratch, extras)
    outcome.findings |= {"alpha": rates.alpha, "critical_value": None}
    analysis.lap("scan")
    if null_tiling:
        _resample(executor, scan, null_tiling, rates, scratch, pooled, outcome)
        analysis.lap("permutations")
    if clumper:
        _clump(executor, study, scan, clumper, clumped, rates.alpha, outcome)
        analysis.lap("loci")
    _refit(executor, scan, fit, outcome)
    outcome.findings |= {
        "rows": len(outcome.rows),
        **_discoveries(outcome.columns, outcome.rows, rates.alpha),
    }
    _write(folder, study, scan, outcome, room.writers)
    if any(study.classes):
        outcome.findings["classes"] = dict(zip(study.trait_names, study.classes, strict=True))
    return analysis.finish(study, outcome.findings | fitted | outcome.extras.finish(folder, study))


def _scan(executor: Executor, scan: Scan, tiling: Tiling, scratch: Scratch, extras: Extras | None) -> Outcome:
    rows = KeptRows(scan.ranking, scan.keep, scratch.folder / "rows", scratch.held)
    compute = partial(observe_tile, scan, scan.keep)
    observed = executor.run("Scanning", compute, tiling, Observed(rows, extras or Extras()))
    rows = observed.rows
    rows.close(scratch)
    outcome = Outcome(rows, observed.extras)
    outcome.findings = {"tests": rows.tests, "permutations": scan.permutations, "rank": scan.ranking.by}
    if scan.ranking.tail:
        neg_log_p = scratch.spool(batch["neg_log_p"].copy() for _, batch in rows.batches())
        p = scratch.spool(10.0**-values for values in neg_log_p.batches())
        q = q_values(scratch, p, rows.tests)
        outcome.columns = {"p_value": p, "neg_log_10_p_value": neg_log_p, "q_value": q}
    return outcome


def _resample(
    executor: Executor,
    scan: Scan,
    tiling: Tiling,
    rates: ErrorRates,
    scratch: Scratch,
    pooled: int,
    outcome: Outcome,
) -> None:
    rows, columns = outcome.rows, outcome.columns
    scores = scratch.spool(rows.compared_scores())
    passes = NullPasses(executor, scan, tiling, outcome.extras, rates.alpha if rates.critical_only else None)
    p_pooled = scratch.map_sorted(scores if rates.pooled else scratch.spool([]), passes.p_pooled, pooled)
    permuted = passes.first
    outcome.extras, outcome.tables["null"] = permuted.extras, permuted.table()
    columns["p_fwer"] = scratch.spool(map(permuted.p_fwer, scores.batches()))
    fitted = FittedMaxima(permuted, rows)
    outcome.last_columns["p_fwer_beta"] = scratch.spool(map(fitted.p, scores.batches()))
    outcome.findings["beta_fit"] = fitted.summary()
    if rates.pooled:
        columns["p_pooled"], columns["q_pooled"] = p_pooled, q_values(scratch, p_pooled, rows.tests)
    critical = outcome.findings["critical_value"] = multiplicity.critical_value(
        permuted.null.best["score"], rates.alpha
    )
    if critical is None:
        log.warning(f"{scan.permutations} permutations are too few for a critical value at α {rates.alpha}")


def _clumper(
    analysis: Analysis, study: Study, scan: Scan, rows: int, resident: int
) -> tuple[Clumper | None, int]:
    """With the most rows that it may take. None for a scan that has no trait, and so no loci."""
    if not isinstance(options := analysis.options, Clumping):
        return None, 0
    within = partial(Clumper.within_budget, options.clump_r2, options.clump_distance, study.selection)

    def plan(executor: Executor, more: int) -> Clumper:
        return within(scan.paired, executor, resident + more)

    clumped = analysis.executor.share(rows, BATCH, CLUMPED_ROW_BYTES, plan)
    return plan(analysis.executor, clumped * CLUMPED_ROW_BYTES), clumped


def _clump(
    executor: Executor, study: Study, scan: Scan, clumper: Clumper, most: int, alpha: float, outcome: Outcome
) -> None:
    rows = outcome.rows
    rates = {rate: outcome.columns[name] for rate, name in ERROR_RATES.items() if name in outcome.columns}

    def discovered(places: slice | np.ndarray) -> np.ndarray:
        return np.any([values[places] <= alpha for values in rates.values()], axis=0)

    count = sum(int(discovered(span).sum()) for span in spans(len(rows)))
    if count > most:
        outcome.findings["discoveries_clumped"] = most
        log.warning(
            f"only the best {most:,} of {count:,} discoveries are clumped, so loci.tsv lacks the weakest "
            f"loci and members. Clumping all needs about {count * CLUMPED_ROW_BYTES * 2 // 10**6:,} MB of "
            "--memory beyond what the scan needs"
        )
    found = rows.best(min(count, most), discovered) if count else np.empty(0, np.int64)
    outcome.loci = loci = find_loci(study, scan, rows, found, alpha, clumper, executor)
    outcome.findings["loci"] = {
        rate: int((values[loci.leads] <= alpha).sum()) for rate, values in rates.items()
    }
    significant = int(discovered(loci.leads).sum())
    if not scan.paired and (table := close_ups(study, rows, loci, significant, clumper.capacity)):
        outcome.tables["close_ups"] = table


def _refit(executor: Executor, scan: Scan, fit: NullFit, outcome: Outcome) -> None:
    """The best rows, and every lead pair."""
    places = outcome.rows.best(REFITTED_ROWS)
    outcome.refitted = np.union1d(places, outcome.loci.leads if outcome.loci and scan.paired else places)
    outcome.refits = fit.refit(outcome.rows.at(outcome.refitted), executor)


def _write(folder: ResultFolder, study: Study, scan: Scan, outcome: Outcome, threads: int) -> None:
    rows = outcome.rows
    for name, table in outcome.tables.items():
        folder.write(name, [table])
    folder.write("results", (_described(scan, study, outcome, *batch) for batch in rows.batches()), threads)
    if rows.top.keep.every:
        best = rows.best(BEST_ROWS)
        folder.write("best", [_described(scan, study, outcome, best, rows.at(best))])
    leads = np.empty(0, np.int64)
    if loci := outcome.loci:
        leads = loci.leads
        tables = (
            _described(scan, study, outcome, leads[part], rows.at(leads[part]), loci.columns(part, study))
            for part in spans(len(leads))
        )
        folder.write("loci", tables, threads)
    for name, table in scan.further_tables(
        next(rows.batches())[1], rows.at(leads[:BEST_ROWS]), study
    ).items():
        folder.write(name, [table])


def _resident_bytes(study: Study, scan: Scan, keep: Keep) -> int:
    """Metadata, traits, a batch of kept rows, and the arrays with an entry for each permutation."""
    tables = (study.traits, study.covariates, study.null_traits)
    held = sum(table.nbytes for table in tables if table is not None)
    held += study.variants.id.nbytes
    held += 140 * study.selection.genotypes.n_variants + 200 * study.selection.genotypes.n_samples
    return held + ROW_BYTES * keep.most_of(BATCH) + 200 * scan.permutations


def _discoveries(columns: dict[str, Spool], rows: KeptRows, alpha: float) -> dict[str, Any]:
    found = {
        rate: sum(int((values <= alpha).sum()) for values in columns[name].batches())
        for rate, name in ERROR_RATES.items()
        if name in columns
    }
    cut_short = [rate for rate, count in found.items() if 0 < len(rows) == count < rows.tests]
    if cut_short:
        names = " and ".join(ERROR_RATES[rate] for rate in cut_short)
        log.warning(
            f"all {len(rows):,} rows kept are discoveries by {names}, "
            "so there may be more. Keep more rows with --top or --max-p"
        )
    return {"discoveries": found, "discoveries_cut_short": cut_short}


def _described(
    scan: Scan, study: Study, outcome: Outcome, span: Any, batch: np.ndarray, locus: Columns | None = None
) -> Columns:
    """The columns of a batch of kept rows, which are at `span` among all."""
    own = dict(scan.describe(batch, study))
    table = {name: own.pop(name) for name in list(own) if name in NAMING}
    table["n"] = batch["n"]
    table |= {name: own.pop(name) for name in ESTIMATES if name in own}
    table["statistic"] = batch["statistic"]
    if scan.ranking.tail:
        table["df"] = arrow.numbers(batch["df"], np.isnan(batch["statistic"]))
    table |= {name: values[span] for name, values in outcome.columns.items()}
    table |= {**own, **outcome.refits_at(span), **(locus or {})}
    return table | {name: values[span] for name, values in outcome.last_columns.items()}
