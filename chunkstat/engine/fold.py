"""The client's side of a pass: hands out tiles, and folds their results in order, once each."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from chunkstat.engine.checkpoint import Checkpoints
from chunkstat.engine.progress import Progress
from chunkstat.engine.tiles import Tile, Tiling

Compute = Callable[[Tile, Any], Any]  # Of a tile and a hint.


class Summary:
    """What a pass accumulates on the client. It pickles, for checkpoints."""

    # The pass's tasks write nothing. A cluster may then run a slow one twice, and leave the loser running.
    repeatable = False

    def add(self, tile: Tile, part: Any) -> None:
        """Called once for each tile, in tile order, by one thread at a time."""
        raise NotImplementedError

    def hint(self) -> Any:
        """Something small that lets later tiles skip work. It may reach them late, or never."""
        return None

    @staticmethod
    def narrow(hint: Any, tile: Tile) -> Any:
        """The part of a hint that travels with one tile."""
        return hint


class Parts(Summary):
    """Keeps what each tile returns."""

    def __init__(self) -> None:
        self.parts: list[Any] = []

    def add(self, tile: Tile, part: Any) -> None:
        self.parts.append(part)


class Fold:
    def __init__(
        self,
        name: str,
        tiling: Tiling,
        regions: Sequence[Tile],
        summary: Summary,
        progress: Progress,
        checkpoints: Checkpoints | None,
    ) -> None:
        self.name, self.tiling, self.regions, self.summary = name, tiling, regions, summary
        self.progress, self.checkpoints = progress, checkpoints
        self._hint = summary.hint()
        self._waiting: deque[tuple[Tile, Iterable[Tile]]] = deque()
        self._unsaved: Iterable[Tile] | None = None  # What remains, if the summary is whole and has grown.
        self._lock = threading.Lock()
        self._stopped = False

    def tiles(self) -> Iterator[Tile]:
        for tile, remaining in self.tiling.tiles(self.regions):
            self._waiting.append((tile, remaining))
            yield tile

    def hint(self, tile: Tile) -> Any:
        return self.summary.narrow(self._hint, tile)

    def add(self, part: Any) -> None:
        """Take the result of the earliest tile that is still out."""
        with self._lock:
            if self._stopped:
                return
            tile, remaining = self._waiting.popleft()
            self._unsaved = None
            self.summary.add(tile, part)
            self._unsaved = remaining
            self._hint = self.summary.hint()
            self.progress.advance(self.tiling.weight(tile))
            if self.checkpoints and self.checkpoints.due:
                self._save()

    def stop(self) -> None:
        """Take no more results, and save those taken, whether the pass has ended or failed."""
        with self._lock:
            self._stopped = True
            if self.checkpoints and self.checkpoints.worthwhile:
                self._save()

    def _save(self) -> None:
        remaining, self._unsaved = self._unsaved, None
        if self.checkpoints and remaining is not None:
            self.checkpoints.save(self.name, remaining, self.summary)
