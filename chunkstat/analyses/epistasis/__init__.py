"""`epistasis`: every pair of variants against a trait."""

from chunkstat.analyses.adjusting import Adjustment
from chunkstat.analyses.epistasis.null_fit import PairNullFit, first_model, scanned_test
from chunkstat.analyses.epistasis.trait_pairs import Epistasis, Pruning
from chunkstat.analyses.pairs.levels import level_count
from chunkstat.analyses.pairs.methods import choose_methods
from chunkstat.analyses.pairs.pair_layout import arrange
from chunkstat.engine.estimate import Plan
from chunkstat.engine.executor import Executor
from chunkstat.errors import InputError
from chunkstat.models.fitting import resampling_of
from chunkstat.options.pair_tests import EpistasisOptions
from chunkstat.pipeline.analysis import analysis
from chunkstat.pipeline.rows import Keep
from chunkstat.pipeline.stages import ErrorRates, run_scan
from chunkstat.results.result import Result
from chunkstat.stats.catalogue import pair_test
from chunkstat.stats.multiplicity import critical_rank
from chunkstat.study.loading import Study, load_study
from chunkstat.study.traits import TraitRequest


def run(options: EpistasisOptions) -> Result | Plan:
    test = pair_test(options.test)
    with analysis("epistasis", options) as running:
        traits = TraitRequest.of(options, test.need)
        study = load_study(
            options, running.executor, traits=traits, tables=True, or_dosages=test.takes_dosages
        )
        if len(study.trait_names) != 1:
            raise InputError(f"epistasis tests one trait at a time, not {', '.join(study.trait_names)}")
        test.check_classes(study.trait_names[0], study.classes[0])
        scores = test.checked_scores(options.scores, level_count(study.selection))
        resampling = resampling_of(study, options.permutations, options.seed)
        if options.critical_only and not critical_rank(options.alpha, resampling.count):
            raise InputError(
                f"--critical-only needs more than {resampling.count} permutations at --alpha {options.alpha}"
            )
        layout = arrange(study, options.set1, options.set2, options.min_distance)
        adjustment = _adjustment(options, study, running.executor)
        scanned = scanned_test(test, study, adjusted=adjustment is not None)
        model = first_model(study, adjustment, resampling)

        keep = Keep.of(options, every_by_default=False)
        kind = _scan_of(study, options.method)
        scan = kind(study.selection, layout, scanned, kind.scanned_model(model), keep, options.rank, scores)
        scan.asked = test
        scan.method, scan.null_method = choose_methods(options.method, scan, study, running.executor)
        method = scan.null_method if scan.permutations else scan.method
        rates = ErrorRates(
            options.alpha, not (options.no_pooled or options.critical_only), options.critical_only
        )
        pruning, fit = (
            Pruning(method.name, options.method == "auto"),
            PairNullFit(study, scan, adjustment, resampling),
        )
        return run_scan(running, study, scan, keep, rates, pruning, fit)


def _scan_of(study: Study, method: str) -> type[Epistasis]:
    if study.selection.kind != "dosages":
        return Epistasis
    if method not in ("auto", "exhaustive"):
        raise InputError(
            f"--method {method} counts calls, and {study.selection.genotypes.name} holds dosages; "
            "use exhaustive"
        )
    from chunkstat.analyses.epistasis.dosage_pairs import DosageEpistasis

    return DosageEpistasis


def _adjustment(options: EpistasisOptions, study: Study, executor: Executor) -> Adjustment | None:
    if not (study.covariate_names or options.adjusts):
        return None
    return Adjustment.of(options, study, executor, binary=bool(study.classes[0]))
