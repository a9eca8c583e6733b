"""Options of `run`."""

from chunkstat.options.base import Input, option
from chunkstat.options.execution import Execution


class RunOptions(Execution):
    """Workflow"""

    positional = ("workflow",)

    workflow: Input = option(..., "The workflow's YAML file.")
    dry_run: bool = option(False, "Check the workflow, say what each step would do, and stop.")
