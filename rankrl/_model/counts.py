"""From units' scores to the counts of wins between treatments."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from rankrl._base import Floats, Ints
from rankrl._goals import Goal, scores_of, tolerances_of
from rankrl._kernels import (
    BLOCK_TIES,
    BLOCK_TRIALS,
    PLACEMENTS,
    TRIALS,
    UNITS,
    WINS,
    Column,
    Slots,
    Sums,
    count_feature,
)

_ROWS_AT_A_TIME = 100_000


@dataclass(frozen=True)
class Scores:
    """The units of an experiment, as the model sees them."""

    values: Floats  # (M, N): higher is better, and NaN is missing
    tolerances: Floats
    treatment: Ints
    treatments: int
    block: Ints | None = None

    @classmethod
    def of(
        cls,
        goals: Mapping[Any, Goal],
        measured: Floats,
        treatment: Ints,
        treatments: int,
        block: Ints | None = None,
    ) -> Self:
        return cls(scores_of(goals, measured), tolerances_of(goals), treatment, treatments, block)


@dataclass(frozen=True)
class Tally:
    """All that the model needs to know of the units. See ``_kernels.counting`` for the layers."""

    sums: Sums
    scatter: Floats  # (K, M, M): products of placements about their treatment's mean

    @classmethod
    def empty(cls, features: int, treatments: int) -> Self:
        return cls(Sums.zeros(features, treatments), np.zeros((treatments, features, features)))

    @property
    def wins(self) -> Floats:
        return self.sums.pairs[WINS, ...]

    @property
    def trials(self) -> Floats:
        return self.sums.pairs[TRIALS, ...]

    @property
    def units(self) -> Floats:
        """(M, K): the units that had something to be compared with."""
        return self.sums.groups[UNITS, ...]


def count_wins(scores: Scores) -> Tally:
    """Compare every two units of a block on each feature, by sorting."""
    treatment, treatments, block = scores.treatment, scores.treatments, scores.block
    features, units = scores.values.shape
    tally = Tally.empty(features, treatments)
    residuals = np.zeros((features, units))
    compact = treatment.astype(np.int16)  # Small enough to stay in the cache while it is shuffled
    slots = Slots.empty(treatments)
    for j, row in enumerate(scores.values):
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
        column = Column(row.take(order), sorted_treatment, ends, float(scores.tolerances[j]))
        count_feature(column, j, tally.sums, placements, slots)
        if features > 1:
            means = tally.sums.groups[PLACEMENTS, j] / np.maximum(tally.units[j], 1.0)
            placements -= means.take(sorted_treatment)
            residuals[j][order] = placements
    if block is not None:
        tally.sums.pairs[BLOCK_TIES] /= np.maximum(tally.sums.pairs[BLOCK_TRIALS], 1e-9)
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
