"""The units by block and treatment, and how each such cell did against what was expected."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from rankrl._base import Floats, Ints
from rankrl._kernels import BLOCK_TRIALS, BLOCK_WINS, Cells, Likelihood, sum_over_opponents
from rankrl._model.counts import Scores, Tally
from rankrl._model.fitting import posterior_mode, win_chances

_RIDGE = 0.1


@dataclass(frozen=True)
class BlockTable:
    """Arrays are by cell: one treatment's units in one block."""

    cells: Cells
    block: Ints
    of_unit: Ints  # Each unit's cell
    units: Floats  # (M, cells): those that were compared
    beaten: Floats  # (M, cells): wins less losses, halved
    chances: Floats  # (M, K, K): fitted over all blocks

    @classmethod
    def of(cls, scores: Scores, tally: Tally, placements: Floats) -> Self:
        assert scores.block is not None
        keys, of_unit = np.unique(
            scores.block * scores.treatments + scores.treatment, return_inverse=True
        )
        _, block, sizes = np.unique(
            keys // scores.treatments, return_inverse=True, return_counts=True
        )
        cells = Cells(keys % scores.treatments, sizes.cumsum())
        units = np.array([np.bincount(of_unit, row == row, keys.size) for row in placements], float)
        placed = np.array(
            [np.bincount(of_unit, np.nan_to_num(x), keys.size) for x in placements], float
        )
        pairs = tally.sums.pairs
        pooled = Likelihood(pairs[BLOCK_TRIALS], pairs[BLOCK_WINS].sum(axis=2))
        chances = np.round(win_chances(posterior_mode(pooled, _RIDGE)), 8)
        table = cls(cells, block, of_unit, units, placed, chances)
        return replace(table, beaten=placed * table.placement_scale)

    def without(self, explained: Floats) -> Self:
        """With this part (M, N) of the units' placements taken out."""
        sums = np.array([np.bincount(self.of_unit, row, self.block.size) for row in explained])
        return replace(self, beaten=self.beaten - sums * self.placement_scale)

    def in_block(self, values: NDArray[Any]) -> Floats:
        """For each cell, the sum of ``values`` (M, cells) over its block."""
        return self.by_block(values)[:, self.block]

    def by_block(self, values: NDArray[Any]) -> Floats:
        return np.array([np.bincount(self.block, row) for row in values], dtype=float)

    def in_treatment(self, values: NDArray[Any]) -> Floats:
        """(M, K): the sums of ``values`` (M, cells)."""
        size = self.chances.shape[1]
        return np.array([np.bincount(self.cells.treatment, row, size) for row in values])

    @cached_property
    def block_size(self) -> Floats:
        return self.in_block(self.units)

    @cached_property
    def placement_scale(self) -> Floats:
        return np.sqrt(np.maximum(self.block_size**2 - 1.0, 1.0))

    def over_opponents(self, by_pair: Floats) -> Floats:
        """For each cell, the sum of ``by_pair`` (M, K, K) over the units that it meets."""
        sums = np.empty_like(self.units)
        for j, row in enumerate(sums):
            sum_over_opponents(self.cells, self.units[j], np.ascontiguousarray(by_pair[j]), row)
        return sums

    @cached_property
    def expected_lead(self) -> Floats:
        """One unit's share of ``beaten``, as the fit expects it."""
        return self.over_opponents(self.chances - 0.5)
