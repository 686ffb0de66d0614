"""The paper's prior in θ: Π_j θ_kj^(α−1) · d_k^(1−Mα), on θ > 0 and d_k < uM."""

import math
from typing import NamedTuple

from rankrl._base import Floats
from rankrl._kernels.jit import helper
from rankrl._kernels.linear import log_likelihood
from rankrl._kernels.logarithm import log_ratio
from rankrl._kernels.random import accepts, normal, uniform
from rankrl._kernels.state import LARGEST_THETA, STRENGTH, Chain, Likelihood, Pace, Run, Slopes


@helper
def _log_prior(state: "PaperState", theta: Floats) -> float:
    features, treatments = theta.shape
    total = 0.0
    for k in range(treatments):
        dominance = 0.0
        for j in range(features):
            if not 0.0 < theta[j, k] <= LARGEST_THETA:
                return -math.inf
            dominance += theta[j, k]
            if state.alpha != 1.0:
                total += (state.alpha - 1.0) * math.log(theta[j, k])
        if dominance >= state.bound * features:
            return -math.inf
        total += (1.0 - features * state.alpha) * math.log(dominance)
    return total


@helper
def _walk_valleys(state: "PaperState", likelihood: Likelihood, chain: Chain, heat: float) -> None:
    """Random-walk moves of all of θ. A feature's likelihood is worked out when it is needed."""
    theta, moved, fits = chain.theta, state.moved, state.fits
    (features, treatments), prior = theta.shape, math.nan
    for j in range(features):
        fits[0, j] = math.nan
    for valley in range(state.valleys.shape[0]):
        # Two humps, since a step near 0 is wasted
        z, used = (
            math.copysign(0.95, uniform(chain.random) - 0.5) + 0.3 * normal(chain.random),
            False,
        )
        for j in range(features):
            fits[1, j] = 0.0
            for k in range(treatments):
                moved[j, k] = theta[j, k] + z * state.valleys[valley, j, k]
                if state.valleys[valley, j, k] != 0.0:
                    fits[1, j], used = math.nan, True
        prior_there = _log_prior(state, moved) if used else -math.inf
        if prior_there == -math.inf:
            continue
        prior = _log_prior(state, theta) if math.isnan(prior) else prior
        gain = prior_there - prior
        for j in range(features):
            if math.isnan(fits[1, j]):
                if math.isnan(fits[0, j]):
                    fits[0, j] = log_likelihood(likelihood, j, theta[j], chain.work[STRENGTH])
                fits[1, j] = log_likelihood(likelihood, j, moved[j], chain.work[STRENGTH])
                gain += heat * (fits[1, j] - fits[0, j])
            else:
                fits[1, j] = fits[0, j]
        if accepts(chain.random, gain):
            prior = prior_there
            for j in range(features):
                fits[0, j] = fits[1, j]
                for k in range(treatments):
                    theta[j, k] = moved[j, k]


class PaperState(NamedTuple):
    alpha: float
    bound: float  # u
    dominance: Floats  # d, (K,)
    valleys: Floats  # (count, M, K): directions along which to move
    moved: Floats  # (M, K)
    fits: Floats  # (2, M): the log likelihood of θ and of ``moved``

    def begin_sweep(self, likelihood: Likelihood, chain: Chain, pace: Pace) -> None:
        _walk_valleys(self, likelihood, chain, pace.heat)
        features, treatments = chain.theta.shape
        for k in range(treatments):
            self.dominance[k] = 0.0
            for j in range(features):
                self.dominance[k] += chain.theta[j, k]

    def begin_feature(self, chain: Chain, j: int) -> float:
        return 0.0

    def slopes(self, chain: Chain, run: Run, shift: float, given: float) -> Slopes:
        theta, j, alpha = chain.theta, run.feature, self.alpha
        features = theta.shape[0]
        power = 1.0 - features * alpha
        change = slope = curvature = 0.0
        for place in range(run.first, run.last):
            k = chain.plan[j, place]
            value, dominance = theta[j, k] + shift, self.dominance[k] + shift
            if not (0.0 < value <= LARGEST_THETA and 0.0 < dominance < self.bound * features):
                return Slopes(-math.inf, 0.0, 1.0, 9.0 / (self.bound * self.bound))
            inverse = 1.0 / dominance
            slope += power * inverse
            if shift != 0.0:
                change -= power * log_ratio(self.dominance[k], dominance)
            if alpha != 1.0:
                change += (alpha - 1.0) * math.log(value / theta[j, k])
                slope += (alpha - 1.0) / value
                curvature += max(alpha - 1.0, 0.0) / (value * value)
        return Slopes(change, slope, curvature, slope * slope + 9.0 / (self.bound * self.bound))

    def shifted(self, chain: Chain, run: Run, shift: float) -> None:
        for place in range(run.first, run.last):
            self.dominance[chain.plan[run.feature, place]] += shift
