"""Finds out what the user gave as genotypes, and opens it."""

from chunkstat.data.recoding import discrete, hard_called
from chunkstat.formats.arrays import ArrayGenotypes
from chunkstat.formats.files import Location
from chunkstat.formats.genotypes import Genotypes
from chunkstat.formats.plink import BedGenotypes
from chunkstat.options.genotypes import GenotypeInput

__all__ = ["discrete", "open_genotypes"]


def open_genotypes(options: GenotypeInput) -> Genotypes:
    source = options.genotypes
    genotypes: Genotypes
    if isinstance(source, str) and (Location(source) / "zarr.json").is_file():
        from chunkstat.data.store import Store

        genotypes = Store(Location(source))
    elif isinstance(source, str):
        prefix = source.removesuffix(".bed")
        genotypes = BedGenotypes(*(Location(prefix + ending) for ending in (".bed", ".bim", ".fam")))
    else:
        genotypes = ArrayGenotypes.from_array(source)
    return genotypes if options.hard_call is None else hard_called(genotypes, options.hard_call)
