"""Takes each cis window through its permutations: by the screen where it applies, and else in full."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from chunkstat.analyses.regress.block_fits import BlockDesign, BlockFits, TraitGroup
from chunkstat.analyses.regress.block_tests import permute_block
from chunkstat.analyses.regress.window_screen import Stretch, can_screen
from chunkstat.engine.tiles import even_size
from chunkstat.pipeline.null_summary import NullSummary
from chunkstat.stats.ranking import Ranking


@dataclass
class WindowPermuter:
    """For the traits of one group, in the order of their windows."""

    group: TraitGroup
    stops: np.ndarray  # Of those windows.
    fits: Callable[[TraitGroup, range, Any], BlockFits]
    by_p: Ranking
    impute: bool
    block: int  # The most variants that are fitted at a time,
    screened: int  # and the most that are made ready for the screen.
    _stretch: Stretch | None = None

    def permute(self, window: range, design: Any, null: NullSummary, best: np.ndarray) -> None:
        """`best` (permutations,) receives the highest −log₁₀ p of each of the design's null traits."""
        left = [np.arange(window.start, window.stop)]
        if window and can_screen(design, null):
            left = []
            for piece in _blocks(window, self.screened):
                if not (self._stretch and self._stretch.holds(piece)):
                    self._stretch = None  # Before the next is made.
                    stop = self.stops[self.stops <= piece.start + self.screened].max(initial=piece.stop)
                    self._stretch = Stretch(
                        self.group.selection, range(piece.start, stop), design, self.impute
                    )
                left.append(self._stretch.permute(piece, design, self.by_p, null, best))
        self._in_full(np.concatenate(left), design, null, best)

    def _in_full(
        self, variants: np.ndarray, design: BlockDesign, null: NullSummary, best: np.ndarray
    ) -> None:
        """`variants` are ascending."""
        group, span = self.group, range(len(variants))
        if len(variants) and variants[-1] - variants[0] < len(variants):
            span = range(variants[0], variants[-1] + 1)
        else:
            chosen = replace(group.selection, variants=group.selection.variants[variants])
            group = replace(group, selection=chosen)
        for block in _blocks(span, self.block):
            permute_block(self.fits(group, block, design), self.by_p, null, best)


def _blocks(variants: range, most: int) -> list[range]:
    size = even_size(max(len(variants), 1), most)
    return [variants[start : start + size] for start in range(0, len(variants), size)]
