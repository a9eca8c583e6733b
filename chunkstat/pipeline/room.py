"""Shares the memory budget among the stages that grow with the kept rows. Each has a least size, and takes
more only where the budget has it, so that more memory never causes a refusal.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from chunkstat.engine.executor import Executor
from chunkstat.pipeline.rows import ROW_BYTES
from chunkstat.pipeline.spool import BATCH, Scratch, sorting_bytes
from chunkstat.results import tsv

MOST_HELD = 1 << 22  # Rows. Beyond these, memory is little quicker than the page cache.
_SORTED_ROW_BYTES = sorting_bytes(112)
_WRITTEN_ROW_BYTES = 1000  # As columns and as text, for each thread that writes.


@dataclass(frozen=True)
class Room:
    held: int  # Rows that may stay in memory throughout.
    sorted: int  # Rows that are sorted at a time.
    writers: int

    @classmethod
    def within_budget(cls, executor: Executor, rows: int, resident: int) -> "Room":
        """For at most `rows`. Call it last, since the rows that are held get what all stages leave."""
        least = min(rows, BATCH)
        sortable = executor.share(min(rows, MOST_HELD), least, _SORTED_ROW_BYTES, holding(resident))
        threads = min(executor.threads, tsv.MOST_THREADS)
        writers = executor.share(threads, 1, _WRITTEN_ROW_BYTES * least, holding(resident))
        return cls(BATCH + executor.leftover(sortable - least, ROW_BYTES), max(sortable, BATCH), writers)

    def scratch(self, folder: Path) -> Scratch:
        return Scratch(folder, self.held, self.sorted * _SORTED_ROW_BYTES, self.writers)


def holding(resident: int) -> Callable[[Executor, int], object]:
    """The plan of a stage that has no tasks."""
    return lambda executor, more: executor.fit(lambda _: 0, 1, 1, resident + more)
