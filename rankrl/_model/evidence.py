"""All that the model needs to know of the units: their comparisons, and their residuals."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from rankrl._base import Floats
from rankrl._kernels import BY_OPPONENTS, PLACEMENTS
from rankrl._model.blocks import BlockTable
from rankrl._model.counts import Scores, Tally, count_wins, tally_of_wins
from rankrl._model.covariates import Baselines, regress

_ROWS_AT_A_TIME = 100_000


@dataclass(frozen=True)
class Evidence:
    tally: Tally
    scatter: Floats  # (K, M, M): products of the residuals
    blocks: BlockTable | None = None
    baselines: Baselines | None = None

    @classmethod
    def of_wins(cls, wins: Floats) -> Self:
        """Independent comparisons, which have no units behind them."""
        features, treatments, _ = wins.shape
        return cls(tally_of_wins(wins), np.zeros((treatments, features, features)))

    @classmethod
    def of(cls, scores: Scores) -> Self:
        """A residual is a unit's placement, less what its treatment and its opponents explain."""
        if len(scores.values) == 1 and scores.block is None and scores.covariates is None:
            return cls(count_wins(scores), np.zeros((scores.treatments, 1, 1)))
        residuals = np.full(scores.values.shape, np.nan)
        tally, blocks, baselines = count_wins(scores, residuals), None, None
        groups, units = tally.sums.groups, np.maximum(tally.units, 1.0)
        means = groups[PLACEMENTS] / units
        if scores.block is not None and scores.block.size and scores.weights is None:
            blocks = BlockTable.of(scores, tally, residuals)
            expected = blocks.expected_lead / blocks.placement_scale
            treatment = blocks.cells.treatment
            expected -= (blocks.in_treatment(blocks.units * expected) / units)[:, treatment]
            residuals -= expected[:, blocks.of_unit]
            placed = blocks.beaten / blocks.placement_scale
            explained = blocks.in_treatment(expected * (2 * placed - blocks.units * expected))
            groups[BY_OPPONENTS] = np.round(explained, 9)
        for row, mean in zip(residuals, means, strict=True):
            row -= mean.take(scores.treatment)
        if scores.covariates is not None:
            before = residuals.copy()
            baselines = regress(scores, tally, residuals)
            blocks = blocks and blocks.without(np.nan_to_num(before - residuals))
        return cls(tally, _scatter(residuals, scores), blocks, baselines)


def _scatter(residuals: Floats, scores: Scores) -> Floats:
    scatter = np.zeros((scores.treatments, len(residuals), len(residuals)))
    for start in range(0, scores.treatment.size, _ROWS_AT_A_TIME):
        part = scores.treatment[start : start + _ROWS_AT_A_TIME].astype(np.int16)
        together = residuals.take(start + np.argsort(part, kind="stable"), axis=1)
        together[np.isnan(together)] = 0.0
        for k, own in enumerate(np.split(together, np.bincount(part).cumsum()[:-1], axis=1)):
            scatter[k] += own @ own.T
    return scatter
