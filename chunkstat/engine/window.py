"""The tasks of a pass that are out on a cluster. They finish in any order, and are folded in tile order.

A result waits on its worker until the tiles before it are in, so a slow tile delays only the folding.
"""

import itertools
import time
from collections import deque
from dataclasses import dataclass
from typing import Any

from distributed import Client, Future

from chunkstat.engine import worker
from chunkstat.engine.fold import Fold
from chunkstat.engine.tiles import Tile

# Tiles for each slot, which is one thread of a worker:
UNFINISHED = 2  # Running or queued.
WINDOW = 3  # Those and the results that wait, however large.
WIDE_WINDOW = 24  # The same, while the results that wait are within WAITING_BYTES.
OVERTAKEN = 5  # Handed out after an overdue tile, before it is worth a slot that has other work.

WAITING_BYTES = 8 << 20  # For each slot.
GATHER, GATHER_BYTES = 4, 16 << 20  # The client holds so many results at a time, or more if they fit.
OVERDUE = 1.5  # Times what nine tiles in ten take,
OVERDUE_SECONDS = 1.0  # and at least this.
_BATCH = 256  # Tasks in one message. The scheduler feeds no worker while it handles one.
_LONGEST_PAUSE = 0.1


@dataclass(eq=False)
class _Task:
    index: int
    tile: Tile
    future: Future
    backup: Future | None = None  # The same tile on another worker. The first to finish counts.
    worker: str = ""  # Where the first runs, if there is a backup.
    started: float | None = None  # An estimate: when a slot was free for it.
    size: int | None = None  # Of its result, once it has finished.


class Window:
    """Neither the client nor the scheduler ever holds the whole pass. Call `step` until it returns False."""

    def __init__(self, client: Client, job: str, fold: Fold) -> None:
        self._client, self._job, self._fold = client, job, fold
        self._tiles = enumerate(fold.tiles())
        self._out: deque[_Task] = deque()
        self._unfinished: list[_Task] = []
        # Tasks that lost to a backup, and their workers. Released, their slots would seem free.
        self._beaten: dict[Future, str] = {}
        self._slow: dict[str, float] = {}  # When each worker last had such a task.
        self._waiting_bytes = 0
        self._durations: deque[float] = deque(maxlen=256)
        self._last_finish = time.monotonic()

    def step(self, slots: int) -> bool:
        self._note_finished()
        self._submit(slots)
        if not self._out:
            return False
        now = time.monotonic()
        for task in self._unfinished[:slots]:
            task.started = task.started or now
        usual = sorted(self._durations)[len(self._durations) * 9 // 10] if self._durations else 0
        if self._durations and self._fold.summary.repeatable:
            self._back_up(max(OVERDUE * usual, OVERDUE_SECONDS), slots)
        for part in self._earliest():
            self._fold.add(part)
        if self._out and not _ready(self._out[0]):
            # Long tasks can wait a little, and each message to the scheduler then carries many.
            time.sleep(min(max(usual, now - self._last_finish, 0.03) / 30, _LONGEST_PAUSE))
        return True

    def close(self) -> bool:
        """Give up the tasks that are out, and say whether there were any."""
        futures = [each for task in self._out for each in (task.future, task.backup) if each]
        futures += self._beaten
        for future in futures:
            future.release()
        return bool(futures)

    def _note_finished(self) -> None:
        self._beaten = {future: place for future, place in self._beaten.items() if not future.done()}
        finished = [t for t in self._unfinished if t.future.done() or (t.backup and t.backup.done())]
        if not finished:
            return
        self._last_finish = now = time.monotonic()
        for task in finished:
            if task.backup and not task.future.done():
                self._beaten[task.future] = task.worker
                task.future = task.backup
            elif task.started:
                self._durations.append(now - task.started)
            task.backup = None
        keys = [task.future.key for task in finished if task.future.status == "finished"]
        sizes = self._client.nbytes(keys, summary=False) if keys else {}
        for task in finished:
            task.size = size = max(sizes.get(task.future.key, 0), 0)
            self._waiting_bytes += size
        self._unfinished = [task for task in self._unfinished if task.size is None]

    def _submit(self, slots: int) -> None:
        window = WIDE_WINDOW if self._waiting_bytes < WAITING_BYTES * slots else WINDOW
        room = min(UNFINISHED * slots - len(self._unfinished), window * slots - len(self._out))
        tiles = itertools.islice(self._tiles, max(room, 0))
        while batch := list(itertools.islice(tiles, _BATCH)):
            futures = self._map(batch)
            tasks = [_Task(*each, future) for each, future in zip(batch, futures, strict=True)]
            self._out += tasks
            self._unfinished += tasks

    def _map(self, tiles: list[tuple[int, Tile]], name: str = "", **placing: Any) -> list[Future]:
        token = self._job.rpartition(":")[2]
        return self._client.map(
            worker.run_tile,
            [self._job] * len(tiles),
            [tile for _, tile in tiles],
            [self._fold.hint(tile) for _, tile in tiles],
            key=[f"chunkstat{name}-{token}-{index}" for index, _ in tiles],
            priority=-tiles[0][0],
            pure=False,  # Dask would hash the arguments.
            **placing,
        )

    def _back_up(self, patience: float, slots: int) -> None:
        """Run late tiles a second time, once the folding is far behind or no other tile can go out.

        A tile is late after `patience` seconds, or at once on a worker that a backup has lately beaten.
        """
        now = time.monotonic()
        self._slow = {place: seen for place, seen in self._slow.items() if now - seen < OVERTAKEN * patience}
        self._slow |= dict.fromkeys(self._beaten.values(), now)
        running_dry = len(self._unfinished) < UNFINISHED * slots
        last = self._out[-1].index - (0 if running_dry else OVERTAKEN * slots)
        single = [task for task in self._unfinished if not task.backup and task.index <= last]
        overdue = {task for task in single if task.started and now - task.started > patience}
        if not overdue and not (single and self._slow):
            return
        processing = self._client.processing()
        places = {key: address for address, keys in processing.items() for key in keys}
        late = {
            task: place
            for task in single
            if (place := places.get(task.future.key)) and (task in overdue or place in self._slow)
        }
        if late and (others := processing.keys() - self._slow.keys() - set(late.values())):
            tiles = [(task.index, task.tile) for task in late]
            backups = self._map(tiles, "-again", workers=others, allow_other_workers=True)
            for (task, place), backup in zip(late.items(), backups, strict=True):
                task.backup, task.worker = backup, place

    def _earliest(self) -> list[Any]:
        futures: list[Future] = []
        held = 0
        while self._out and _ready(self._out[0]) and len(futures) < _BATCH:
            size = self._out[0].size or 0
            if len(futures) >= GATHER and held + size > GATHER_BYTES:
                break
            futures.append(self._out.popleft().future)
            held += size
        self._waiting_bytes -= held
        return [result.part for result in self._client.gather(futures)] if futures else []


def _ready(task: _Task) -> bool:
    """A result that is lost with its worker is computed again."""
    return task.size is not None and task.future.done()
