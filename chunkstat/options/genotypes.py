"""Options for reading, importing and describing genotypes."""

from chunkstat.options.base import Input, Options, Output, option
from chunkstat.options.execution import Execution
from chunkstat.options.samples import SampleTables


class Reading(Options):
    """Reading genotypes"""

    hard_call: float | None = option(
        None, "Round dosages within this distance of 0, 1 or 2; others become missing.", "D", ge=0, le=0.5
    )


class GenotypeInput(Reading):
    """Input"""

    positional = ("genotypes",)

    genotypes: Input = option(..., "A store, a PLINK fileset or another genotype file; several make one set.")


class InfoOptions(Execution, GenotypeInput):
    """Output"""


class ImportOptions(Execution, SampleTables, Reading):
    """Import"""

    positional = ("source", "store")

    source: Input = option(..., "The genotype file; several, one for each chromosome, make one data set.")
    store: Output = option(..., "The Zarr store to write.")
    overwrite: bool = option(False, "Replace an existing store.")
