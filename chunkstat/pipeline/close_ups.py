"""The kept tests around each top locus, with their r² with its lead. The report draws them."""

import numpy as np

from chunkstat import arrow
from chunkstat.pipeline.loci import FoundLoci
from chunkstat.pipeline.rows import KeptRows
from chunkstat.pipeline.spool import take
from chunkstat.results.folder import Columns
from chunkstat.study.linkage import Linkage
from chunkstat.study.loading import Study

FEWEST_LOCI, MOST_LOCI = 3, 12
LEAST_REACH = 250_000  # Base pairs on either side.
LEAST_VARIANTS = 60
MOST_VARIANTS = 300  # Twice: the best so many, and as many of the rest.
_POINT = np.dtype([("first", np.int64), ("score", float), ("statistic", float), ("neg_log_p", float)])


def close_ups(
    study: Study, rows: KeptRows, loci: FoundLoci, significant: int, capacity: int
) -> Columns | None:
    """None if no top locus has a position."""
    span, source = loci.spans[0], study.selection.variants
    shown = np.flatnonzero(span.anchor[: np.clip(significant, FEWEST_LOCI, MOST_LOCI)] >= 0)
    if not len(shown):
        return None
    leads, codes, positions = rows.at(loci.leads[shown]), loci.codes[source], study.variants.position[source]
    windows = np.zeros(len(source), np.uint16)  # A bit for each locus.
    traits = np.zeros(leads["second"].max() + 2, np.uint16)  # The same. The last stands for all later traits.
    for bit, locus in enumerate(shown):
        traits[leads["second"][bit]] |= 1 << bit
        centre = study.variants.position[span.anchor[locus]]
        linked = np.flatnonzero(codes == loci.codes[span.anchor[locus]])
        away, nearest = np.abs(positions[linked] - centre), min(LEAST_VARIANTS, len(linked)) - 1
        margin = max(
            LEAST_REACH, np.partition(away, nearest)[nearest], (span.end[locus] - span.start[locus]) // 4
        )
        start, end = min(span.start[locus], centre - margin), max(span.end[locus], centre + margin)
        pad = (end - start) // 20
        windows[linked[(positions[linked] >= start - pad) & (positions[linked] <= end + pad)]] |= 1 << bit

    parts: list[list[np.ndarray]] = [[] for _ in shown]
    for _, batch in rows.batches():
        bits = windows[batch["first"]] & traits.take(batch["second"], mode="clip")
        near = np.flatnonzero(bits)
        near = near[~np.isnan(batch["statistic"][near])]
        bits, points = bits[near], take(batch, near)[list(_POINT.names or ())].astype(_POINT)
        for bit, part in enumerate(parts):
            part.append(points[bits >> bit & 1 == 1])

    drawn, r2 = [_thinned(np.concatenate(part)) for part in parts], []
    for lead, points in zip(leads, drawn, strict=True):
        linkage = Linkage.of(study, loci.codes, np.append(lead["first"], points["first"]))
        r2.append(linkage.r2_with(0, np.arange(len(points)) + 1, capacity))
    points = np.concatenate(drawn)
    return {
        "locus": np.repeat(shown + 1, [len(part) for part in drawn]),
        "variant_id": study.variants.id.take(arrow.numbers(source[points["first"]])),
        "base_pair_location": positions[points["first"]],
        "statistic": points["statistic"],
        "neg_log_10_p_value": points["neg_log_p"],
        "r2": np.concatenate(r2),
    }


def _thinned(points: np.ndarray) -> np.ndarray:
    points = points[np.argsort(points["first"], kind="stable")]
    best, rest = np.split(np.argsort(-points["score"], kind="stable"), [MOST_VARIANTS])
    spread = np.sort(rest)[:: max(1, -(-len(rest) // MOST_VARIANTS))]
    return points[np.sort(np.concatenate([best, spread]))]
