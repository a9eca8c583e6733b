"""Where a command runs. None of these options changes a result."""

import re

from pydantic import field_validator

from chunkstat.options.base import Input, Options, Size, option

THREADS = "threads"  # As a scheduler: this machine, whatever client or config there is.


class Resources(Options):
    """Resources"""

    threads: int | None = option(None, "Threads on this machine (default: all cores).", "N", ge=1, le=4096)
    memory: Size = option(None, "Memory budget of the whole run, such as 2GB.", "SIZE")
    scheduler: str | None = option(None, "Address of a Dask scheduler to run on.", "ADDRESS")

    @field_validator("scheduler")
    @classmethod
    def _without_credentials(cls, address: str | None) -> str | None:
        if address and "@" in address:  # Dask has no use for them, and its messages would repeat them.
            return re.sub(r"^(\w+://)?.*@", r"\1", address)
        return address


class Execution(Resources):
    """Execution"""

    config: Input = option(None, "YAML file that says where to run.", "FILE")
    quiet: bool = option(False, "Print warnings and errors only.")
