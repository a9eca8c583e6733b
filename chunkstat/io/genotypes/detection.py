"""Tells the format of a genotype file from its content, and finds the files that belong to it."""

import codecs
import itertools
import os
import re
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from chunkstat.errors import InputError
from chunkstat.files.location import Location
from chunkstat.io.genotypes.interface import Genotypes
from chunkstat.io.genotypes.known_ids import KnownIds
from chunkstat.options.base import flag
from chunkstat.options.execution import THREADS, Execution
from chunkstat.options.inputs import Reading

_FILESET_ENDINGS: dict[tuple[str, ...], list[tuple[str, ...]]] = {
    (".bed", ".bed.gz"): [(".bim", ".bim.gz", ".bim.zst"), (".fam", ".fam.gz")],
    (".pgen",): [(".pvar", ".pvar.zst", ".pvar.gz", ".bim", ".bim.zst"), (".psam", ".psam.gz", ".fam")],
}
_COMPRESSED = r"\.(gz|bgz|bz2|xz|zst)$"
# Each with its name, and a way to convert it.
_UNSUPPORTED = {
    (".gen", ".impute2"): ("Oxford .gen", "plink2 --gen FILE ref-first --sample FILE --make-pgen"),
    (".haps", ".hap"): ("Oxford .haps", "plink2 --haps FILE --sample FILE --make-pgen"),
    (".ped", ".map"): ("PLINK .ped", "plink2 --pedmap PREFIX --make-pgen"),
    (".tped", ".tfam"): ("PLINK .tped", "plink2 --tfile PREFIX --make-pgen"),
    (".lgen",): ("PLINK .lgen", "plink --lfile PREFIX --make-bed"),
    (".gds",): ("GDS", "SeqArray's seqGDS2VCF or SNPRelate's snpgdsGDS2BED"),
    (".sav",): ("Savvy or SPSS", "sav export, or save it as CSV"),
    (".eigenstratgeno", ".packedancestrymapgeno"): ("EIGENSTRAT", "EIGENSOFT's convertf, to PACKEDPED"),
    (".mldose", ".mlprob"): ("MaCH", "DosageConvertor, or impute to VCF"),
    (".vcz.zip", ".zarr.zip"): ("zipped Zarr", "unzip"),
}


@dataclass(frozen=True)
class Importable:
    """Files that must be imported before a scan. `load` reads them, with a scratch folder."""

    files: list[Location]
    load: Callable[[Path], Genotypes]
    settings: str | None = None  # All but the files that the import depends on.


def detect(given: Location, options: Reading, known: KnownIds) -> Genotypes | Importable:
    """Open a file or a PLINK prefix."""
    field, ploidy = options.genotype_field, options.ploidy
    if files := fileset(given):
        refuse_unused(options, given, "a PLINK fileset")
        return _open_fileset(files, field)
    if not given.is_file():
        if given.is_local and os.path.exists(given.path):
            what = "a folder that holds no Zarr store" if os.path.isdir(given.path) else "not a regular file"
            raise InputError(f"{given} is {what}")
        raise InputError(
            f"{given} does not exist" + ", nor with .bed or .pgen added" * ("." not in given.name[-6:])
        )
    name, start = re.sub(_COMPRESSED, "", given.name.lower()), _first_bytes(given)
    for endings, (format, converter) in _UNSUPPORTED.items():
        if name.endswith(endings):
            raise InputError(f"{given}: the {format} format is not supported; convert it with {converter}")
    if start.startswith(b"\x6c\x1b") and start[16:20] != b"bgen":
        raise InputError(f"{given} holds PLINK genotypes, so its name must end in .bed, .bed.gz or .pgen")
    if name.endswith(".bgen") or (start[16:20] == b"bgen" and 0 in start[:8]):
        return _open_bgen(given, options)
    binary = start.startswith(b"BCF\x02")
    if (
        binary
        or start.removeprefix(codecs.BOM_UTF8).startswith(b"##fileformat=VCF")
        or name.endswith((".vcf", ".bcf"))
    ):
        from chunkstat.io.genotypes.vcf import load_vcf

        refuse_unused(options, given, "a VCF")
        load = partial(
            load_vcf, given, field=field, ploidy=ploidy, execution=local_execution(options), binary=binary
        )
        return Importable([given], load, f"{field}, ploidy {ploidy}" if ploidy else field)
    from chunkstat.io.genotypes.matrix_layout import find_matrix_layout
    from chunkstat.io.genotypes.text_matrix import load_matrix

    layout = find_matrix_layout(given, start, options, known)
    settings = f"{layout}, ploidy {ploidy}, missing {options.missing_genotype}"
    return Importable([given], partial(load_matrix, given, layout=layout, options=options), settings)


def local_execution(options: Reading) -> Execution:
    """A file that is read from start to end is read on this machine."""
    local = {key: value for key, value in options if key in ("threads", "memory", "quiet")}
    return Execution.parse(local | {"scheduler": THREADS})


def refuse_unused(options: Reading, given: object, format: str) -> None:
    """Options for matrices would do nothing to a format that has its own layout and code for missing."""
    for name in ("samples_in", "missing_genotype"):
        if getattr(options, name):
            raise InputError(f"{flag(name)} is for text matrices, and {given} is {format}")


def sample_file_of(bgen: Location) -> list[Location]:
    """The .sample beside a BGEN file, if there is one."""
    if not bgen.name.lower().endswith(".bgen"):
        return []
    beside = (bgen.renamed(old, new) for old in (".bgen", "") for new in (".sample", ".sample.gz"))
    return list(itertools.islice(filter(Location.is_file, beside), 1))


def _open_bgen(given: Location, options: Reading) -> Importable:
    from chunkstat.io.genotypes.bgen_file import load_bgen

    refuse_unused(options, given, "a BGEN file")
    if options.genotype_field == "GT":
        raise InputError(f"{given} holds probabilities, not calls; round them with --hard-call 0.1")
    if options.sample_file is not None and not isinstance(options.sample_file, str):
        raise InputError("--sample-file must be the path of a .sample file")
    files = [given, *([Location(options.sample_file)] if options.sample_file else sample_file_of(given))]
    return Importable(
        files, partial(load_bgen, files, ploidy=options.ploidy or 2), f"ploidy {options.ploidy or 2}"
    )


def fileset(given: Location) -> list[Location]:
    """The calls, variants, samples and any index of the fileset that this is a member or the prefix of."""
    for mains, others in _FILESET_ENDINGS.items():
        ending = next((each for group in (mains, *others) for each in group if given.name.endswith(each)), "")
        if given.is_file() != bool(ending):
            continue
        candidates = [given] * (ending in mains) + [given.renamed(ending, main) for main in mains]
        if not (main := next((file for file in candidates if file.is_file()), None)):
            continue
        files = [main]
        for group in others:
            choices = [given.renamed(ending, each) for each in group]
            if not (found := next((file for file in choices if file.is_file()), None)):
                raise InputError(f"{choices[0]} does not exist, and {main} cannot be read without it")
            files.append(found)
        index = main.renamed("", ".pgi")  # A .pgen may keep its index apart.
        return [*files, index] if main.name.endswith(".pgen") and index.is_file() else files
    return []


def _open_fileset(files: list[Location], field: str | None) -> Genotypes | Importable:
    if files[0].name.endswith(".pgen"):
        from chunkstat.io.genotypes.pgen import load_pgen

        return Importable(files, lambda scratch: load_pgen(files, scratch, field), field)
    from chunkstat.io.genotypes.plink import BedGenotypes, load_gzipped

    if files[0].size() and files[0].read(0, 2) == b"\x1f\x8b":
        return Importable(files, lambda scratch: load_gzipped(files, scratch))
    return BedGenotypes(files[0], files[1], files[2])


def _first_bytes(file: Location) -> bytes:
    start = file.read(0, 4096) if file.size() else b""
    try:
        return zlib.decompressobj(wbits=31).decompress(start, 64) if start[:2] == b"\x1f\x8b" else start
    except zlib.error:
        raise InputError(f"{file} is corrupt: it starts as gzip, but cannot be unzipped") from None
