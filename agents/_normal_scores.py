"""Thompson sampling on normal scores, under a hierarchical normal model. It is the closest rival.

A value with the pooled mid-rank r among n becomes Φ⁻¹(r / (n + 1)) (van der Waerden 1952). A
unit's reward y is the weighted sum of its standardised normal scores, and

    y ~ Normal(μ_k, σ_k²),   μ_k ~ Normal(m, τ²)

with m flat, and τ² and each σ_k² scaled inverse χ². A choice is one Gibbs sweep (Gelman et al.
2013, "Bayesian Data Analysis", chapter 11).
"""

import math
from bisect import bisect_left, bisect_right
from statistics import NormalDist

import numpy as np

from rankrl._base import Floats
from rankrl.agents._rival import Moments, RivalAgent

_QUANTILE = NormalDist().inv_cdf
# No study records their choice. `rankrl bench` gives the regret under them.
_PRIOR_EFFECT = 0.38  # τ² over the noise's variance: RankingThompson's ½, on this scale
_PRIOR_UNITS = 4.0  # The weight of the pooled variance in each treatment's own
_GROWTH = 1.1  # All units are ranked again once they have grown by this factor.


def _normal_score(pooled: list[float], score: float) -> float:
    if score != score:
        return math.nan
    places = bisect_left(pooled, score) + bisect_right(pooled, score)
    return _QUANTILE((0.5 * places + 0.5) / (len(pooled) + 1))


class NormalScoresThompson(RivalAgent):
    """Thompson sampling on the sum of the features' normal scores, with a hierarchical prior.

    The treatments' means share a normal prior whose spread is learned, by one Gibbs sweep for
    each choice. All units are ranked again whenever they have grown by a tenth.

    Args:
        treatments: Their labels, or their number.
        goals: As for ``rankrl.rank``, but without a ``Priority`` or a censored time.
        seed: The same seed and the same calls give the same choices. None takes a fresh one.
    """

    def _start(self) -> None:
        self._history: list[tuple[int, Floats]] = []
        self._pooled: list[list[float]] = []
        self._ranked = 0
        self._draw: Floats = np.zeros(self._all.size)

    def _learn(self, k: int, scores: Floats) -> None:
        self._history.append((k, scores))
        if len(self._history) > _GROWTH * self._ranked:
            self._rank_again()
            return
        normal = [_normal_score(*pair) for pair in zip(self._pooled, scores.tolist(), strict=True)]
        self._moments.add(k, np.array(normal))

    def _rank_again(self) -> None:
        treatment = np.array([k for k, _ in self._history])
        columns = np.array([row for _, row in self._history]).T.tolist()
        self._pooled = [sorted(x for x in column if x == x) for column in columns]
        pairs = zip(self._pooled, columns, strict=True)
        normal = np.array([[_normal_score(pooled, x) for x in column] for pooled, column in pairs])
        self._moments = Moments(*self._moments.means.shape)
        self._moments.fill(treatment, normal.T)
        self._ranked = treatment.size

    def _values(self) -> Floats:
        moments, random, size = self._moments, self._random, self._all.size
        within = moments.within
        weights = self._problem.importances / np.sqrt(within.diagonal())
        means = moments.means @ weights
        pooled = max(float(weights @ within @ weights), 1e-9)
        squares = moments.squares(weights) + _PRIOR_UNITS * pooled
        freedom = np.maximum(moments.units - 1, 0) + _PRIOR_UNITS
        precisions = moments.units * random.chisquare(freedom) / squares

        centred = self._draw - self._draw.mean()
        prior_squares = 2 * _PRIOR_EFFECT * self._problem.importances @ self._problem.importances
        prior = random.chisquare(size + 1) / (prior_squares + centred @ centred)
        marginal = precisions * prior / (precisions + prior) + 1e-12
        centre = (marginal @ means + random.normal(0, math.sqrt(marginal.sum()))) / marginal.sum()
        total = precisions + prior
        noise = random.standard_normal(size) * np.sqrt(total)
        self._draw = (precisions * means + prior * centre + noise) / total
        return np.asarray(self._draw)
