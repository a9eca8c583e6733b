"""Where a command runs. None of these options changes a result."""

from chunkstat.options.base import Input, Options, Size, option


class Execution(Options):
    """Execution"""

    threads: int | None = option(None, "Threads on this machine (default: all cores).", "N", ge=1)
    memory: Size = option(None, "Memory budget of the whole run, such as 2GB.", "SIZE")
    scheduler: str | None = option(None, "Address of a Dask scheduler to run on.", "ADDRESS")
    config: Input = option(None, "YAML file that says where to run.", "FILE")
    quiet: bool = option(False, "Print warnings and errors only.")
