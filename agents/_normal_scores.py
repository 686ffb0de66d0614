"""The strongest rival: Thompson sampling on rank-transformed features, with a hierarchical prior."""

import math
from collections.abc import Iterable
from statistics import NormalDist
from typing import Any

import numpy as np

from rankrl._goals import GoalsLike
from rankrl._kernels.jit import Floats
from rankrl.agents._baseline import Baseline, Moments

_QUANTILE = NormalDist().inv_cdf
_PRIOR_EFFECT = 0.38  # τ² over the noise's variance: RankingThompson's ½, on this scale
_PRIOR_UNITS = 4.0  # The weight of the pooled variance in each treatment's own


class NormalScoresThompson(Baseline):
    """Replaces each feature by the normal scores of its pooled ranks, and adds them up.

    The treatments' means share a normal prior whose spread is learned, by one Gibbs sweep for
    each choice. All units are ranked again whenever they have grown by a tenth.
    """

    def __init__(
        self, treatments: int | Iterable[Any], goals: GoalsLike, *, seed: int | None = 0
    ) -> None:
        super().__init__(treatments, goals, seed=seed)
        self._history: list[tuple[int, Floats]] = []
        self._pooled: list[Floats] = []
        self._ranked = 0
        self._draw = np.zeros(self._all.size)

    def _learn(self, k: int, scores: Floats) -> None:
        self._history.append((k, scores))
        if len(self._history) > 1.1 * self._ranked:
            self._rank_again()
            return
        normal = [
            _QUANTILE(self._percentile(pooled, score)) if score == score else math.nan
            for pooled, score in zip(self._pooled, scores.tolist(), strict=True)
        ]
        self._moments.add(k, np.array(normal))

    @staticmethod
    def _percentile(pooled: Floats, scores: Any) -> Any:
        places = pooled.searchsorted(scores, "left") + pooled.searchsorted(scores, "right")
        return (0.5 * places + 0.5) / (pooled.size + 1)

    def _rank_again(self) -> None:
        from scipy.special import ndtri

        treatment = np.array([k for k, _ in self._history])
        scores = np.array([row for _, row in self._history])
        present = scores == scores
        self._pooled = [np.sort(column[column == column]) for column in scores.T]
        normal = ndtri(np.array(list(map(self._percentile, self._pooled, scores.T))).T) * present
        self._moments = moments = Moments(*self._moments.means.shape)
        for k in np.unique(treatment).tolist():
            own = treatment == k
            moments.units[k], moments.counts[k] = own.sum(), present[own].sum(axis=0)
            moments.means[k] = normal[own].sum(axis=0) / np.maximum(moments.counts[k], 1)
            deviations = (normal[own] - moments.means[k]) * present[own]
            moments.scatter[k] = deviations.T @ deviations
        self._ranked = treatment.size

    def _values(self) -> Floats:
        moments, random, size = self._moments, self._random, self._all.size
        within = moments.within()
        weights = self._problem.importances / np.sqrt(within.diagonal())
        means = moments.means @ weights
        squares = moments.squares(weights) + _PRIOR_UNITS * max(weights @ within @ weights, 1e-9)
        freedom = np.maximum(moments.units - 1, 0) + _PRIOR_UNITS
        precisions = moments.units * random.chisquare(freedom) / squares

        centred = self._draw - self._draw.mean()
        prior_squares = 2 * _PRIOR_EFFECT * self._problem.importances @ self._problem.importances
        prior = random.chisquare(size + 1) / (prior_squares + centred @ centred)
        marginal = precisions * prior / (precisions + prior) + 1e-12
        centre = (marginal @ means + random.normal(0, math.sqrt(marginal.sum()))) / marginal.sum()
        total = precisions + prior
        self._draw = (
            precisions * means + prior * centre + random.normal(0, np.sqrt(total))
        ) / total
        return self._draw
