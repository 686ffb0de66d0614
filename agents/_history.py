"""The units that an agent has seen, kept sorted and counted."""

import numpy as np

from rankrl._base import Floats, Ints
from rankrl._kernels import (
    BLOCK,
    BY_OPPONENTS,
    LONGEST_SHORT_RUN,
    SCORES,
    SIZE,
    TREATMENT,
    Direct,
    count_unit,
)
from rankrl._model import Scores, count_wins


class History:
    """A row of ``log`` is a unit: its treatment, its block, its M scores and its M values."""

    def __init__(
        self, treatments: int, tolerances: Floats, log: Floats, window: int | None
    ) -> None:
        self.treatments, self.tolerances, self.window = treatments, tolerances, window
        self._count_unit = Direct(count_unit)
        features = tolerances.size
        log = log if window is None else log[-window:]
        self.size = self._end = len(log)
        self._log = np.empty((2 * len(log) + 64, SCORES + 2 * features))
        self._log[: len(log)] = log

        treatment, block, scores = self.columns()
        blocks = int(block.max(initial=0)) + 1
        self.groups = np.zeros((BY_OPPONENTS + 1, features, treatments))
        self.wins = np.zeros((blocks, features, treatments, treatments))
        self.cells = np.zeros((blocks, features, treatments, SIZE + 1), dtype=np.int64)
        self._room = [[0] * treatments for _ in range(blocks)]
        self._used = LONGEST_SHORT_RUN
        self._store = np.empty(self._used + 4 * scores.size)
        for b in np.unique(block).tolist():
            inside, inside_scores = treatment[block == b], scores[:, block == b]
            self.wins[b] = count_wins(Scores(inside_scores, tolerances, inside, treatments)).wins
            for k in np.unique(inside).tolist():
                runs = np.sort(inside_scores[:, inside == k], axis=1)
                self._place(b, k, [run[~np.isnan(run)] for run in runs])
        informative = treatment[~np.isnan(scores).all(axis=0)]
        self.measured: list[int] = np.bincount(informative, minlength=treatments).tolist()

    @property
    def log(self) -> Floats:
        return self._log[self._end - self.size : self._end]

    def columns(self) -> tuple[Ints, Ints, Floats]:
        """Each unit's treatment and block, and the scores (M, N)."""
        scores = np.ascontiguousarray(self.log[:, SCORES : SCORES + self.tolerances.size].T)
        return self.log[:, TREATMENT].astype(np.int64), self.log[:, BLOCK].astype(np.int64), scores

    @property
    def values(self) -> Floats:
        """(M, N), as they were measured."""
        return self.log[:, SCORES + self.tolerances.size :].T

    def scores(self) -> Scores:
        treatment, block, scores = self.columns()
        blocked = block if len(self.wins) > 1 else None
        return Scores(scores, self.tolerances, treatment, self.treatments, blocked)

    def add(self, k: int, block: int, unit: list[float], informative: bool) -> None:
        if block >= len(self._room):
            self._add_blocks(block + 1 - len(self._room))
        if not self._room[block][k]:
            self._make_room(block, k)
        if self._end == len(self._log):
            self._log = np.concatenate([self.log, np.empty((self.size + 64, len(unit)))])
            self._end = self.size
        self._log[self._end] = unit
        self._count(self._end, 1.0)
        self._end += 1
        self._room[block][k] -= 1
        self.measured[k] += informative
        if self.size != self.window:
            self.size += 1
        else:
            row = self._end - self.size - 1
            oldest = self._log[row].tolist()
            self._count(row, -1.0)
            self.measured[int(oldest[TREATMENT])] -= any(
                value == value for value in oldest[SCORES:]
            )

    def _count(self, row: int, sign: float) -> None:
        self._count_unit.call(
            self._store, self.cells, self.wins, self.groups, self.tolerances, self._log, row, sign
        )

    def _add_blocks(self, count: int) -> None:
        padding = [(0, count), (0, 0), (0, 0), (0, 0)]
        self.wins, self.cells = np.pad(self.wins, padding), np.pad(self.cells, padding)
        self._room += [[0] * self.treatments for _ in range(count)]

    def _make_room(self, block: int, k: int) -> None:
        if self.window is not None and self._used > 16 * self._log.size + LONGEST_SHORT_RUN:
            self._compact()
        cells = self.cells[block, :, k].tolist()
        runs = [np.sort(self._store[start : start + size]) for start, _, size in cells]
        self._place(block, k, runs)

    def _compact(self) -> None:
        """A window leaves abandoned runs behind in the store. Start it again."""
        fresh = History(self.treatments, self.tolerances, self.log, self.window)
        fresh._add_blocks(len(self.wins) - len(fresh.wins))
        self._store, self._used, self._room = fresh._store, fresh._used, fresh._room
        self.cells = fresh.cells

    def _place(self, block: int, k: int, runs: list[Floats]) -> None:
        """Put a treatment's sorted scores at the end of the store, with room to double."""
        longest = max(run.size for run in runs)
        capacity = 2 * longest + 64
        needed = self._used + capacity * len(runs)
        if needed > self._store.size:
            self._store = np.concatenate([self._store[: self._used], np.empty(needed)])
        for j, run in enumerate(runs):
            self._store[self._used : self._used + run.size] = run
            self.cells[block, j, k] = self._used, run.size, run.size
            self._used += capacity
        self._room[block][k] = capacity - longest
