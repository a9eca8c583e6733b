"""The null model of a pair scan: fitted once the run has begun, and asked again to refit the best pairs."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from chunkstat.analyses.adjusting import Adjustment, heritability_findings
from chunkstat.analyses.epistasis import refits, singles
from chunkstat.analyses.epistasis.trait_pairs import Epistasis
from chunkstat.engine.estimate import Estimate
from chunkstat.engine.executor import Executor
from chunkstat.errors import InputError
from chunkstat.models.adjusted import AdjustedNull
from chunkstat.models.fitting import fit_checked
from chunkstat.models.mixed import MixedNull
from chunkstat.models.null_model import NullModel
from chunkstat.models.resampling import Resampling
from chunkstat.pipeline.scan import NullFit
from chunkstat.stats.catalogue import Statistic
from chunkstat.stats.covariates import warn_redundant
from chunkstat.study.loading import Study

log = logging.getLogger(__name__)


def scanned_test(test: Statistic, study: Study, adjusted: bool) -> Statistic:
    """The test itself, or its counterpart where the trait is numbers or the null model makes it so."""
    classes = len(study.classes[0])
    if test.trait == "numbers" or (classes and not adjusted):
        return test
    if classes > 2:
        raise InputError(
            f"{study.trait_names[0]!r} has {classes} classes, and covariates, --condition and --kinship need "
            "numbers or two classes. Compare one class with the others, or permute --within groups"
        )
    if test.counterpart is None:
        raise InputError(
            f"{test.name} as the test cannot adjust for covariates, --condition or --kinship. "
            "Use a built-in test, or permute --within groups"
        )
    return test.counterpart


def first_model(study: Study, adjustment: Adjustment | None, resampling: Resampling) -> NullModel:
    """What can be fitted without a pass over the genotypes. It is enough to check and to plan the scan."""
    if adjustment is None:
        return NullModel(study.traits[0], resampling, len(study.classes[0]))
    binary = adjustment.binary and not adjustment.kinship
    return fit_checked(study, 0, adjustment.effects, resampling, binary)


class PairNullFit(NullFit):
    def __init__(
        self, study: Study, scan: Epistasis, adjustment: Adjustment | None, resampling: Resampling
    ) -> None:
        self.study, self.scan, self.adjustment, self.resampling = study, scan, adjustment, resampling
        self.singles = singles.single_scan(study, scan.model, scan.test, scan.scores)
        self.model: AdjustedNull | None = None

    def plan(self, executor: Executor, resident: int) -> int:
        held = self.adjustment.plan(executor, resident) if self.adjustment else 0
        self._tiling = self.singles.tiling(executor, resident + held)
        if self.adjustment:
            task = refits.task_bytes(self.study.selection, len(self.adjustment.effects.names_of(0)))
            executor.fit(lambda _: task, 1, resident=resident + held)
        return held

    def estimates(self) -> list[Estimate]:
        return self.adjustment.estimates() if self.adjustment else []

    def run(self, executor: Executor, work: Path) -> dict[str, Any]:
        findings = self._fit(self.adjustment, executor, work) if self.adjustment else {}
        if self.scan.test is not self.scan.asked:
            findings["scanned_with"] = self.scan.test.label
        if not self.scan.model.classes:
            findings["largest_deviation"] = self.scan.largest_deviation()
        if self.study.selection.kind == "dosages":
            findings["tested_dosages"] = True
        return findings | singles.check_singles(self.study, self.singles, self._tiling, executor)

    def _fit(self, adjustment: Adjustment, executor: Executor, work: Path) -> dict[str, Any]:
        study, effects = self.study, adjustment.effects
        findings = adjustment.run(executor, work)
        spectrum = adjustment.spectrum(executor, work, self.scan.model.present)
        self.model = model = fit_checked(study, 0, effects, self.resampling, adjustment.binary, spectrum)
        self.scan.model = self.singles.models[0] = self.scan.scanned_model(model)

        redundant = [effects.names_of(0)[index] for index in model.basis.redundant]
        warn_redundant(redundant)
        findings["covariates"] = [name for name in effects.names if name not in redundant]
        findings |= {"redundant_covariates": redundant, "null_model": model.name}
        if isinstance(model, MixedNull):
            findings |= heritability_findings({study.trait_names[0]: model.heritability})
        if adjustment.binary:
            log.info(
                f"The cases and controls become the residuals of a {model.name} model, which are scanned "
                f"with the quantitative counterpart of {self.scan.asked.name}: {self.scan.test.label}"
            )
        return findings

    def refit(self, rows: np.ndarray, executor: Executor) -> dict[str, np.ndarray]:
        if self.model is None:
            return {}
        return refits.refit_pairs(
            self.study.selection, rows, self.model, self.scan.test, self.scan.scores, executor
        )
