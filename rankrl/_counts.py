"""From units' scores to the counts of wins between treatments."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from rankrl._kernels import counting
from rankrl._kernels.jit import Floats, Ints

_ROWS_AT_A_TIME = 100_000


@dataclass(frozen=True)
class Tally:
    """All that the model needs to know of the units. See ``_kernels.counting`` for the layers."""

    pairs: Floats
    groups: Floats
    scatter: Floats  # (K, M, M): products of placements about their treatment's mean

    @classmethod
    def empty(cls, features: int, treatments: int) -> Self:
        return cls(
            np.zeros((counting.PAIR_LAYERS, features, treatments, treatments)),
            np.zeros((counting.GROUP_LAYERS, features, treatments)),
            np.zeros((treatments, features, features)),
        )

    @property
    def wins(self) -> Floats:
        return self.pairs[counting.WINS, ...]

    @property
    def trials(self) -> Floats:
        return self.pairs[counting.TRIALS, ...]

    @property
    def units(self) -> Floats:
        """(M, K): the units that had something to be compared with."""
        return self.groups[counting.UNITS, ...]


def count_wins(
    scores: Floats, treatment: Ints, treatments: int, tolerances: Floats, block: Ints | None = None
) -> Tally:
    """Compare every two units of a block on each row of ``scores`` (M, N), by sorting."""
    features, units = scores.shape
    tally = Tally.empty(features, treatments)
    residuals = np.zeros((features, units))
    compact = treatment.astype(np.int16)  # Small enough to stay in the cache while it is shuffled
    slots = np.full((2, treatments), -1)
    work = np.empty((treatments + 2, treatments))
    for j, row in enumerate(scores):
        missing = np.isnan(row)
        if missing.any():  # NumPy's fast sort does not take NaN.
            present = np.flatnonzero(~missing)
            order = present[np.argsort(row[present])]
        else:
            order = np.argsort(row)
        if block is None:
            ends = np.array([order.size])
        else:
            order = order[np.argsort(block[order], kind="stable")]
            sizes = np.bincount(block[order], minlength=1)
            order = order[sizes[block[order]] > 1]
            ends = np.cumsum(sizes[sizes > 1])
        sorted_treatment = compact.take(order).astype(np.int64)
        placements = np.empty(order.size)
        counting.count_feature(
            row.take(order), sorted_treatment, ends, float(tolerances[j]), j,
            tally.pairs, tally.groups, placements, slots, work,
        )  # fmt: skip
        if features > 1:
            means = tally.groups[counting.PLACEMENTS, j] / np.maximum(tally.units[j], 1.0)
            placements -= means.take(sorted_treatment)
            residuals[j][order] = placements
    if block is not None:
        tally.pairs[counting.BLOCK_TIES] /= np.maximum(tally.pairs[counting.BLOCK_TRIALS], 1e-9)
    if features > 1:
        _add_scatter(tally.scatter, residuals, compact)
    return tally


def _add_scatter(scatter: Floats, residuals: Floats, treatment: NDArray[np.int16]) -> None:
    for start in range(0, treatment.size, _ROWS_AT_A_TIME):
        part = treatment[start : start + _ROWS_AT_A_TIME]
        together = residuals.take(start + np.argsort(part, kind="stable"), axis=1)
        for k, own in enumerate(np.split(together, np.bincount(part).cumsum()[:-1], axis=1)):
            scatter[k] += own @ own.T


def tally_of_wins(wins: Floats) -> Tally:
    """The tally of independent comparisons, which have no units behind them."""
    tally = Tally.empty(*wins.shape[:2])
    tally.wins[:] = wins
    tally.trials[:] = wins + wins.transpose(0, 2, 1)
    return tally
