"""The prior of Pebes-Trujillo et al. (arXiv:2410.17604), as the sampler sees it.

They write θ_kj = d_k·w_kj, with d_k ~ Uniform(0, uM) and w_k ~ Dirichlet(α). The Jacobian from
(d_k, w_k) to θ_k is d_k^(M−1), so the density of θ is

    Π_k d_k^(1−Mα) · Π_j θ_kj^(α−1),    on θ > 0 and d_k = Σ_j θ_kj < uM

Each sweep also makes a random-walk move along each slow direction of the Hessian. Its step has two
humps, since a step near 0 is wasted: the Bactrian proposal of Yang and Rodríguez (2013).
"""

import math
from typing import NamedTuple

from rankrl._base import Floats
from rankrl._kernels.jit import helper
from rankrl._kernels.linear import log_likelihood
from rankrl._kernels.logarithm import log_ratio
from rankrl._kernels.random import accepts, normal, uniform
from rankrl._kernels.state import LARGEST_THETA, STRENGTH, Chain, Likelihood, Pace, Run, Slopes

# These bear on speed alone, which ``make bench-speed PARTS=draws`` measures.
_HUMP, _HUMP_WIDTH = 0.95, 0.3  # The step's variance is then about 1.
_FLATNESS = 9.0  # Over u². Where nothing else sets a proposal's standard deviation, it is u/3.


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
def _walk_slow_directions(
    state: "PaperState", likelihood: Likelihood, chain: Chain, power: float
) -> None:
    """Random-walk moves of all of θ. A feature's likelihood is worked out when it is needed."""
    theta, moved, fits = chain.theta, state.moved, state.fits
    (features, treatments), prior = theta.shape, math.nan
    for j in range(features):
        fits[0, j] = math.nan
    for direction in range(state.directions.shape[0]):
        z = math.copysign(_HUMP, uniform(chain.random) - 0.5) + _HUMP_WIDTH * normal(chain.random)
        used = False
        for j in range(features):
            fits[1, j] = 0.0
            for k in range(treatments):
                moved[j, k] = theta[j, k] + z * state.directions[direction, j, k]
                if state.directions[direction, j, k] != 0.0:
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
                gain += power * (fits[1, j] - fits[0, j])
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
    directions: Floats  # (count, M, K): the slow directions
    moved: Floats  # (M, K)
    fits: Floats  # (2, M): the log likelihood of θ and of ``moved``

    def begin_sweep(self, likelihood: Likelihood, chain: Chain, pace: Pace) -> None:
        _walk_slow_directions(self, likelihood, chain, pace.power)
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
        exponent, flatness = 1.0 - features * alpha, _FLATNESS / (self.bound * self.bound)
        change = slope = curvature = 0.0
        for place in range(run.first, run.last):
            k = chain.plan[j, place]
            value, dominance = theta[j, k] + shift, self.dominance[k] + shift
            if not (0.0 < value <= LARGEST_THETA and 0.0 < dominance < self.bound * features):
                return Slopes(-math.inf, 0.0, 1.0, flatness)
            inverse = 1.0 / dominance
            slope += exponent * inverse
            if shift != 0.0:
                change -= exponent * log_ratio(self.dominance[k], dominance)
            if alpha != 1.0:
                change += (alpha - 1.0) * math.log(value / theta[j, k])
                slope += (alpha - 1.0) / value
                curvature += max(alpha - 1.0, 0.0) / (value * value)
        return Slopes(change, slope, curvature, slope * slope + flatness)

    def shifted(self, chain: Chain, run: Run, shift: float) -> None:
        for place in range(run.first, run.last):
            self.dominance[chain.plan[run.feature, place]] += shift
