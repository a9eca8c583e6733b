"""The cost model of `--method auto`, in nanoseconds on one core.

The constants are fitted to timings of each method on BXD, mouse_hs1940 and EUR_subset, on a Zen 4 core.
`benchmarks/methods.py` shows how near the best its choices come.
"""

import numpy as np

from chunkstat.analyses.pairs.batches import Batch
from chunkstat.analyses.pairs.levels import count_bits
from chunkstat.analyses.pairs.search import FEW_LANES, TEAM_GROUP
from chunkstat.analyses.pairs.tree import spanning_tree
from chunkstat.kernels.counting import STRIP
from chunkstat.kernels.pairs.across_permutations import NO_PARENT
from chunkstat.kernels.pairs.blocks import Block
from chunkstat.stats.screening import Costs

WORTH_CHOOSING = 1 << 37  # Permuted tests × samples. Less takes no longer than importing SciPy's trees.
MOST_BOUNDED_SAMPLES = 64  # Beyond these, the bounds prune next to nothing.


def affordable_survivors(costs: Costs, lanes: int) -> float:
    """The share of the tests that the bounds may leave, and still be quicker than the exhaustive kernel."""
    exhaustive = costs.lane if lanes < FEW_LANES else (130 + costs.strip * -(-lanes // STRIP)) / lanes
    return (exhaustive - 12 / lanes - 1.5) / costs.survivor  # The index, and the bounds themselves.


def team_saves(block: Block, trait: Batch, lanes: int, banded: bool) -> float:
    """What TEAM saves on a pair of variants like those of `block`. If `banded`, lookups are its rival."""
    tree = spanning_tree(block, TEAM_GROUP)
    planes = block.planes[tree.order]
    parents = np.where((tree.parent == NO_PARENT)[:, None, None], np.uint64(0), planes[tree.parent])
    # Only the samples on which the anchor is off its baseline are counted.
    anchors = count_bits(planes).sum(1).mean() / trait.samples
    rows, changes = (anchors * count_bits(masks).sum(1).mean() for masks in (planes, planes ^ parents))
    bits, channels = trait.planes.shape[1], trait.totals.shape[1]
    if banded:
        team = 4 * changes + 190 + -(-lanes // STRIP) * (changes * bits + 750)
        return float(lanes * (0.0055 * anchors * trait.samples + 0.5) - team)
    listing = rows - 4 * changes - 60
    return float(listing + -(-lanes // STRIP) * ((rows - changes) * bits - 100 * channels))
