"""Cuts a scan's work into tiles, lazily, so that their number costs no memory."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

Tile = tuple[range, ...]  # A box: one range for each axis, such as (permutations, variants, variants).


def volume(tile: Tile) -> int:
    return math.prod(map(len, tile))


def round_up(count: int, size: int) -> int:
    return -(-count // size) * size


def even_size(count: int, most: int) -> int:
    """The size of the fewest like pieces of `count` that have at most `most` each."""
    return math.ceil(count / math.ceil(count / most))


@dataclass(frozen=True)
class Tiling:
    regions: Sequence[Tile]  # All the work, as disjoint boxes.
    shape: tuple[int, ...]  # Tiles are cut at multiples of these.
    trim: Callable[[Tile], Tile] | None = None  # Shrinks a box to the part that holds work, or to nothing.
    weight: Callable[[Tile], int] = volume  # The tests in a box, for progress.
    unit: str = "tests"

    def total(self, regions: Sequence[Tile] | None = None) -> int:
        boxes = map(self._trimmed, self.regions if regions is None else regions)
        return sum(self.weight(box) for box in boxes if volume(box))

    def tiles(self, regions: Sequence[Tile] | None = None) -> Iterator[tuple[Tile, Iterator[Tile]]]:
        """Each tile, first axis slowest, with the regions that remain after it.

        What remains does not depend on `shape`, so a run can go on from it with other tiles.
        """
        regions = self.regions if regions is None else regions
        for index, region in enumerate(regions):
            stack = [region]
            while stack:
                box = self._trimmed(stack.pop())
                if not volume(box):
                    continue
                for axis, (span, size) in enumerate(zip(box, self.shape, strict=True)):
                    cut = (span.start // size + 1) * size
                    if cut < span.stop:
                        for piece in (range(cut, span.stop), range(span.start, cut)):
                            stack.append((*box[:axis], piece, *box[axis + 1 :]))
                        break
                else:
                    yield box, itertools.chain(stack[::-1], itertools.islice(regions, index + 1, None))

    def _trimmed(self, box: Tile) -> Tile:
        return self.trim(box) if self.trim else box
