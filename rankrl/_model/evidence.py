"""All that the model needs to know of the units: their comparisons, and their residuals."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from rankrl._base import Floats
from rankrl._model.blocks import BlockTable
from rankrl._model.comparisons import Comparisons
from rankrl._model.correlation import scatter_by_treatment
from rankrl._model.counts import Scores, Tally, tally_of_wins
from rankrl._model.covariates import Baselines, regress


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
        found = Comparisons.of(scores)
        tally, residuals, blocks, baselines = found.tally, found.residuals, found.blocks, None
        if scores.covariates is not None:
            before = residuals.copy()
            baselines = regress(scores, tally, residuals)
            blocks = blocks and blocks.without(np.nan_to_num(before - residuals))
        scatter = scatter_by_treatment(residuals, scores.treatment, scores.treatments)
        return cls(tally, scatter, blocks, baselines)
