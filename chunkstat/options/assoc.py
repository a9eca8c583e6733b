"""Options of `assoc` and `table`."""

from typing import Literal

from chunkstat.options.base import Input, Numbers, Options, option
from chunkstat.options.scan import TraitScan


class AssocOptions(TraitScan):
    """Test"""

    test: Literal["chi2", "g", "mi", "trend", "anova"] = option("chi2", "The test of each variant.")
    scores: Numbers = option(None, "Trend score of each level (default: 0,1,2).", "A,B,C")


class TableOptions(Options):
    """Table"""

    positional = ("file",)

    file: Input = option(..., "A labelled grid of counts, or long rows with a count column.")
