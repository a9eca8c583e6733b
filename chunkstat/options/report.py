"""Options of `report`."""

from chunkstat.options.base import Input, Options, option


class ReportOptions(Options):
    """Report"""

    positional = ("folder",)

    folder: Input = option(..., "A finished result folder.")
    quiet: bool = option(False, "Print warnings and errors only.")
