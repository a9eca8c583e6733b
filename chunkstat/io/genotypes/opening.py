"""Finds out what the user gave as genotypes, and opens it."""

import glob
import logging
import os
import re
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from chunkstat.errors import InputError
from chunkstat.files.location import Location
from chunkstat.io.genotypes.arrays import ArrayGenotypes
from chunkstat.io.genotypes.common_samples import check_several_samples
from chunkstat.io.genotypes.concatenated import Joined
from chunkstat.io.genotypes.detection import (
    Importable,
    detect,
    fileset,
    local_execution,
    refuse_unused,
    sample_file_of,
)
from chunkstat.io.genotypes.hard_calls import discrete, hard_called
from chunkstat.io.genotypes.interface import MAX_LEVELS, MAX_SAMPLES, Genotypes
from chunkstat.io.genotypes.known_ids import KnownIds
from chunkstat.io.genotypes.ploidy import check_stated_ploidy, lone_code, settle_ploidy
from chunkstat.io.genotypes.reading_log import report_reading
from chunkstat.options.inputs import GenotypeInput, Reading

__all__ = ["discrete", "genotype_files", "open_genotypes", "open_source"]

log = logging.getLogger(__name__)


def open_genotypes(options: GenotypeInput) -> Genotypes:
    return open_source(options.genotypes, options)


def open_source(source: Any, options: Reading, scratch: Path | None = None) -> Genotypes:
    """Formats that cannot be read in place go to `scratch` if it is given, and otherwise to the cache."""
    given = dict(options)
    known = KnownIds([given.get(name) for name in ("pheno", "covar", "keep")])
    if isinstance(source, str):
        source = [source]
    if isinstance(source, list) and all(isinstance(item, str) for item in source):
        genotypes = _open_paths(_expand(source), options, known, scratch)
        if options.sample_file is not None and "BGEN" not in genotypes.format:
            raise InputError(f"--sample-file is for BGEN files, and {genotypes.name} is none")
        if (code := lone_code(genotypes)) and _is_named_missing(genotypes, code, options):
            log.info("--missing-code %g applies to the genotypes too, where no other value is near it", code)
            update = {"missing_genotype": (*options.missing_genotype, f"{code:g}")}
            genotypes = _open_paths(_expand(source), options.model_copy(update=update), known, scratch)
    else:
        genotypes = _open_object(source, options, known)
        check_stated_ploidy(genotypes, options.ploidy)
    _check_samples(genotypes)
    report_reading(genotypes, options.ploidy, known)
    genotypes = settle_ploidy(genotypes, options.ploidy)
    if options.positions is not None:
        from chunkstat.io.genotypes.positions import Placed

        genotypes = Placed(genotypes, options.positions)
    return genotypes if options.hard_call is None else hard_called(genotypes, options.hard_call)


def genotype_files(path: str) -> list[Location]:
    """Every file and store that opening this path, prefix or pattern would read. No genotype is read."""
    locations = map(Location, _expand([path]))
    return [
        file
        for each in locations
        for file in ([each] if _is_zarr(each) else fileset(each) or [each, *sample_file_of(each)])
    ]


def _expand(paths: list[str]) -> list[str]:
    """Patterns such as chr*.vcf.gz, for where no shell does it. chr2 comes before chr10."""
    if not paths:
        raise InputError("no genotype file is given")
    found: list[str] = []
    for path in paths:
        matches = glob.glob(os.path.expanduser(path)) if "*" in path and not os.path.exists(path) else []
        found += sorted(matches, key=lambda name: re.sub(r"\d+", lambda m: m[0].zfill(20), name)) or [path]
    return found


def _open_paths(paths: list[str], options: Reading, known: KnownIds, scratch: Path | None) -> Genotypes:
    parts: list[Genotypes] = []
    for path in paths:
        parts.append(_open_path(Location(path), options, known, scratch))
        check_stated_ploidy(parts[-1], options.ploidy)
        check_several_samples(parts)
    if repeated := [name for name, count in Counter(part.name for part in parts).items() if count > 1]:
        raise InputError(f"{repeated[0]} is given twice")
    return parts[0] if len(parts) == 1 else Joined(parts)


def _is_named_missing(genotypes: Genotypes, code: float, options: Reading) -> bool:
    """By the option for traits. A code beyond the range of categories cannot be meant as a value."""
    if not any(name in genotypes.format for name in ("matrix", "BIMBAM", ".raw")):
        return False
    if f"{code:g}" in dict(options).get("missing_code", ()):
        return True
    second = (genotypes.top_values or (0, 0))[1]
    if code >= MAX_LEVELS > 4 * second and "none" not in options.missing_genotype:
        raise InputError(
            f"{genotypes.name} holds {code:g}, and otherwise no value above {second:g}. If it means "
            f"missing, give --missing-genotype {code:g}; if it is a value, give --missing-genotype none"
        )
    return False


def _open_path(location: Location, options: Reading, known: KnownIds, scratch: Path | None) -> Genotypes:
    if _is_zarr(location):
        refuse_unused(options, location, "a Zarr store")
        return _open_zarr(location, options)
    found = detect(location, options, known)
    if not isinstance(found, Importable):
        return found
    if scratch:
        return found.load(Path(tempfile.mkdtemp(dir=scratch)))
    from chunkstat.io.genotypes.import_cache import open_cached

    return open_cached(found, local_execution(options))


def _is_zarr(location: Location) -> bool:
    marks = ("zarr.json", ".zgroup", "sample_index/zarr.json")
    # A web server may answer for a folder with a page, as it does for a file.
    return (location.is_web or not location.is_file()) and any((location / name).is_file() for name in marks)


def _open_zarr(folder: Location, options: Reading) -> Genotypes:
    from chunkstat.io.genotypes.store import Store, is_store

    if is_store(folder):
        return Store(folder)
    from chunkstat.io.genotypes.vcf_zarr_folder import VcfZarr

    return VcfZarr(folder, options.genotype_field, options.ploidy)


def _open_object(source: Any, options: Reading, known: KnownIds) -> Genotypes:
    if options.missing_genotype:
        raise InputError(
            "missing_genotype is for text matrices; in an array, write missing calls as NaN or -1"
        )
    if isinstance(source, Genotypes):
        return source
    if hasattr(source, "dims") or hasattr(source, "iloc"):
        from chunkstat.io.genotypes.labelled import from_labelled

        return from_labelled(source, options, known)
    try:
        array = source if hasattr(source, "dtype") else np.array(source, np.float64)
        return ArrayGenotypes.from_array(array.T if options.samples_in == "rows" else array)
    except (TypeError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(
            f"genotypes must be a path, an array or an xarray Dataset, not {source!r:.60}"
        ) from None


def _check_samples(genotypes: Genotypes) -> None:
    if genotypes.n_samples > MAX_SAMPLES:
        raise InputError(
            f"{genotypes.name} has {genotypes.n_samples:,} samples; the limit is {MAX_SAMPLES:,}"
        )
    if not genotypes.has_sample_ids:
        return
    samples = genotypes.samples()
    if "" in samples.id:
        raise InputError(f"{genotypes.name}: sample {samples.id.index('') + 1:,} has no ID")
    if len(set(samples.id)) < len(samples.id):
        keys = (
            list(map(" ".join, zip(samples.family, samples.id, strict=True)))
            if samples.family
            else samples.id
        )
        name, count = Counter(keys).most_common(1)[0]
        if count > 1:
            first = keys.index(name)
            raise InputError(
                f"{genotypes.name}: duplicate sample ID {name!r}, "
                f"at samples {first + 1:,} and {keys.index(name, first + 1) + 1:,}"
            )
