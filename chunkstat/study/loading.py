"""Everything that a scan reads, checked, joined and filtered."""

import hashlib
import logging
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from chunkstat import arrow
from chunkstat.engine.executor import Executor
from chunkstat.files.location import Location
from chunkstat.io.genotypes.hard_calls import NotDiscrete, Recoded
from chunkstat.io.genotypes.interface import Samples, Variants
from chunkstat.io.genotypes.opening import discrete, open_genotypes
from chunkstat.io.kinship_files.finding import kinship_fingerprint, kinship_path
from chunkstat.options.base import Role, is_auto
from chunkstat.options.execution import Execution
from chunkstat.options.groups import AnalysisOptions
from chunkstat.results.result import Result
from chunkstat.study import filters
from chunkstat.study.call_rates import count_samples
from chunkstat.study.chromosomes import warn_of_two_names
from chunkstat.study.id_lists import variant_mask
from chunkstat.study.phenotypes import Phenotypes, TraitPositions, phenotypes_of
from chunkstat.study.pruning import unlinked
from chunkstat.study.quality_filters import Quality, choose_by_quality
from chunkstat.study.sample_tables import table_file
from chunkstat.study.selection import Selection
from chunkstat.study.several import files_among
from chunkstat.study.traits import TraitChoice, TraitRequest

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Study:
    selection: Selection  # The analysed samples and variants, both in the order of the genotypes.
    variants: Variants  # All of the source's: index them with selection.variants.
    samples: Samples  # The analysed ones.
    trait_names: list[str]
    traits: np.ndarray  # (traits, samples) float64, NaN missing. Classes are codes from 0; a case is 1.
    classes: list[tuple[str, ...]]  # Each trait's labels; () for a quantitative trait.
    trait_positions: TraitPositions | None
    covariate_names: list[str]
    covariates: np.ndarray  # (samples, columns) float64, complete, without an intercept.
    strata: np.ndarray | None  # (samples,) codes from 0.
    null_traits: np.ndarray | None  # (permutations, samples), coded as the trait.
    dropped: dict[str, Any]
    inputs: dict[str, Any]  # Fingerprints, which change when anything that was read does.


def load_study(
    options: AnalysisOptions,
    executor: Executor,
    *,
    traits: TraitRequest | None,
    tables: bool,
    or_dosages: bool = False,
) -> Study:
    """The first stages of every analysis: open, filter the samples, code the traits, filter the variants.

    `tables` says that the test counts genotypes, and so needs them discrete. With `or_dosages`, any that
    cannot be made so stay as they are.
    """
    inputs = _fingerprints(options)
    genotypes = open_genotypes(options)
    everyone, variants = genotypes.samples(), genotypes.variants()
    dropped: dict[str, Any] = {"samples": {}, "variants": {}}

    masks = filters.listed_samples(everyone, options.keep, options.remove)
    unused = ~np.all(list(masks.values()), axis=0) if masks else None
    choice = traits and TraitChoice(traits, genotypes, unused)
    warn_of_two_names(variants)
    variant_masks = filters.listed_variants(variants, options.extract, options.exclude, options.region)
    chosen = filters.passing(variant_masks, genotypes.n_variants, dropped["variants"], "variants")
    masks |= choice.masks() if choice else {}
    samples = filters.passing(masks, genotypes.n_samples, dropped["samples"], "samples")

    # Only now is any genotype read.
    if options.max_sample_missing is not None:
        counted = Selection(genotypes, chosen, samples)
        counts = count_samples((tables and _as_levels(counted)) or counted, executor)
        complete = {"max_sample_missing": counts.complete(options.max_sample_missing)}
        samples = samples[filters.passing(complete, len(samples), dropped["samples"], "samples")]
    known = Phenotypes(np.empty((len(samples), 0)), np.empty((0, len(samples))))
    if choice:
        known = phenotypes_of(choice, samples)
        dropped["rows_without_genotypes"] = {"pheno": choice.pheno.unmatched, "covar": choice.covar.unmatched}
        del choice  # It holds the traits a second time.

    selection = Selection(genotypes, chosen, samples)
    selection = (tables and _as_levels(selection)) or selection
    resident = known.traits.nbytes + known.covariates.nbytes
    selection = choose_by_quality(selection, Quality.of(options), executor, dropped["variants"], resident)

    if options.prune is not None:
        apart = {"prune": unlinked(selection, options.prune, options.prune_window, executor, resident)}
        left = filters.passing(apart, selection.n_variants, dropped["variants"], "variants")
        selection = replace(selection, variants=selection.variants[left])
    if tables and selection.kind == "dosages":
        # The variants and samples that are analysed may hold calls, though others hold dosages.
        with suppress(*[NotDiscrete] * or_dosages):
            selection = replace(selection, genotypes=discrete(genotypes, selection.blocks()))

    genotypes = selection.genotypes
    for axis, kept in (("samples", selection.n_samples), ("variants", selection.n_variants)):
        if any(dropped[axis].values()):
            log.info("Analysing %s %s; dropped: %s", f"{kept:,}", axis, filters.describe(dropped[axis]))
    return Study(
        selection=selection,
        variants=variants,
        samples=everyone.take(selection.samples),
        dropped=dropped | {"genotypes": genotypes.notes()},
        inputs={
            "genotypes": genotypes.fingerprint(),
            **inputs,
            "analysed": _digest(selection, known),
        },
        **vars(known),
    )


def _as_levels(selection: Selection) -> Selection | None:
    """None if some variant holds dosages that cannot be counted."""
    try:
        return replace(selection, genotypes=discrete(selection.genotypes))
    except NotDiscrete:
        return None


def background_of(study: Study, quality: Quality, executor: Executor) -> Selection:
    """All variants that pass the quality filters, whichever of them are chosen, or pruned, for testing."""
    selection = study.selection
    if not any(study.dropped["variants"].get(name) for name in ("extract", "exclude", "region", "prune")):
        return selection
    if isinstance(selection.genotypes, Recoded) and selection.genotypes.is_partial:
        selection = replace(selection, genotypes=selection.genotypes.source)
    everything = replace(selection, variants=np.arange(selection.genotypes.n_variants))
    return choose_by_quality(everything, quality, executor, {}, study.traits.nbytes)


def variants_in_set(source: Any, study: Study) -> np.ndarray:
    """Which of the study's variants a list of IDs names."""
    analysed = study.variants.id.take(arrow.numbers(study.selection.variants))
    return variant_mask(source, analysed, "the set of variants")


def _fingerprints(options: AnalysisOptions) -> dict[str, Any]:
    """Of each input but the genotypes, which have their own, and the config, which changes no result."""
    wanted = set(options.with_role(Role.INPUT)) - {*options.positional, *Execution.model_fields}
    wanted -= {name for name in options.with_role(Role.OR_AUTO) if is_auto(dict(options)[name])}
    given = {name: source for name, source in options if name in wanted and source is not None}
    if path := kinship_path(given.get("kinship")):
        del given["kinship"]
    found = {name: _fingerprint(source) for name, source in given.items()}
    return found | ({"kinship": kinship_fingerprint(path)} if path else {})


def _fingerprint(source: Any) -> dict[str, Any]:
    """A pipe can be read only once, so the digest of the analysed data stands for it."""
    if isinstance(source, list) and (files := files_among(source)):
        return {"files": [_fingerprint(file) for file in files], "digest": _memory_digest(source)}
    if not isinstance(source, str):
        return {"type": type(source).__name__, "digest": _memory_digest(source)}
    location = Location(table_file(source))
    if location.is_file():
        return location.fingerprint()
    if location.is_local:
        location.size()  # A missing file is reported before the genotypes are opened.
    return {"type": "stream"}


def _memory_digest(source: Any) -> str:
    from dask.tokenize import tokenize

    if isinstance(source, list) and any(isinstance(item, Result) for item in source):
        return tokenize([_memory_digest(item) for item in source])
    source = table_file(source)
    return tokenize(sorted(map(str, source)) if isinstance(source, set | frozenset) else source)


def _digest(selection: Selection, known: Phenotypes) -> dict[str, str]:
    digest = hashlib.sha256(repr((known.trait_names, known.classes, known.covariate_names)).encode())
    arrays = [selection.variants, selection.samples, known.traits, known.covariates, known.strata]
    for array in (*arrays, known.null_traits):
        digest.update(repr(getattr(array, "shape", None)).encode())
        if array is not None and array.size:
            digest.update(np.ascontiguousarray(array).data)
    return {"digest": digest.hexdigest()[:32]}
