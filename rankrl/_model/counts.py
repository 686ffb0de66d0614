"""From units' scores to the counts of wins between treatments."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from rankrl._base import Bools, Floats, Ints
from rankrl._goals import Goal, scores_of, tolerances_of
from rankrl._kernels import (
    BLOCK_TIES,
    BLOCK_TRIALS,
    TRIALS,
    UNITS,
    WINS,
    Column,
    Slots,
    Sums,
    count_feature,
)


@dataclass(frozen=True)
class Scores:
    """The units of an experiment, as the model sees them."""

    values: Floats  # (M, N): higher is better, and NaN is missing
    tolerances: Floats
    treatment: Ints
    treatments: int
    block: Ints | None = None
    covariates: Floats | None = None  # (Q, N), NaN where missing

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
    """The comparisons, added up. See ``_kernels.counting`` for the layers."""

    sums: Sums

    def among(self, treatments: Bools) -> "Tally":
        if treatments.all():
            return self
        pairs, groups = self.sums
        return Tally(Sums(pairs[:, :, treatments][..., treatments], groups[..., treatments]))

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


def count_wins(scores: Scores, placements: Floats | None = None) -> Tally:
    """Compare every two units of a block on each feature, by sorting.

    ``placements`` (M, N) gets that of each unit which was compared.
    """
    treatment, treatments, block = scores.treatment, scores.treatments, scores.block
    tally = Tally(Sums.zeros(len(scores.values), treatments))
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
        placed = np.empty(order.size)
        column = Column(row.take(order), sorted_treatment, ends, float(scores.tolerances[j]))
        count_feature(column, j, tally.sums, placed, slots)
        if placements is not None:
            placements[j][order] = placed
    if block is not None:
        tally.sums.pairs[BLOCK_TIES:] /= np.maximum(tally.sums.pairs[BLOCK_TRIALS], 1e-9)
    return tally


def tally_of_wins(wins: Floats) -> Tally:
    """The tally of independent comparisons, which have no units behind them."""
    tally = Tally(Sums.zeros(*wins.shape[:2]))
    tally.wins[:] = wins
    tally.trials[:] = wins + wins.transpose(0, 2, 1)
    return tally
