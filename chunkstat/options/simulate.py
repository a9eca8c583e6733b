"""Options of `simulate`."""

from chunkstat.options.base import Output, option
from chunkstat.options.execution import Execution


class SimulateOptions(Execution):
    """Simulation"""

    positional = ("store",)

    store: Output = option(..., "The Zarr store to write.")
    samples: int = option(1000, "Number of samples.", "N", ge=2)
    variants: int = option(2000, "Number of variants.", "N", ge=1)
    seed: int = option(0, "Seed of the random numbers.", "N", ge=0)
    overwrite: bool = option(False, "Replace an existing store.")
