"""The Gaussian-process prior, as the sampler sees it: θ_·j ~ Normal(s, τ_j²·C).

Shifting the treatments in a set by δ adds δ·u to θ, where u is 1 in the set. The log prior then
changes by −(δ·u′C⁻¹(θ − s) + ½·δ²·u′C⁻¹u)/τ². A feature that is not JOINED has a C of its own, and
no s. ``_model.priors.gaussian_process`` has the whole model.
"""

import math
from typing import NamedTuple

from rankrl._base import Floats
from rankrl._kernels.linear import multiply
from rankrl._kernels.priors.laplace import Laplace, Setting, Space, covariance_of, laplace_moves
from rankrl._kernels.priors.scales import Scales
from rankrl._kernels.state import (
    JOINED,
    LARGEST_THETA,
    OWN,
    Chain,
    Likelihood,
    Pace,
    Run,
    Slopes,
)


class GaussianProcessState(NamedTuple):
    scales: Scales
    inverses: Floats  # (F, K, K): C⁻¹ for each covariance
    laplace: Laplace
    space: Space
    deviation: Floats  # (K,): θ - s, on the feature that is being moved
    gradient: Floats  # C⁻¹ times that

    def begin_sweep(self, likelihood: Likelihood, chain: Chain, pace: Pace) -> None:
        laplace_moves(Setting(likelihood, self.laplace, self.space, self.scales, pace.power), chain)

    def begin_feature(self, chain: Chain, j: int) -> float:
        joined = 1.0 * (chain.indicators[OWN + j] == JOINED)
        for k in range(chain.theta.shape[1]):
            self.deviation[k] = chain.theta[j, k] - joined * chain.shared[k]
        multiply(self.inverses[covariance_of(chain.indicators, j)], self.deviation, self.gradient)
        return float(self.scales.precisions[j])

    def slopes(self, chain: Chain, run: Run, shift: float, given: float) -> Slopes:
        covariance, j = covariance_of(chain.indicators, run.feature), run.feature
        pull = curvature = 0.0
        for place in range(run.first, run.last):
            k = chain.plan[j, place]
            if abs(chain.theta[j, k] + shift) > LARGEST_THETA:
                return Slopes(-math.inf, 0.0, 1.0, 0.0)
            pull += given * self.gradient[k]
            for other in range(run.first, run.last):
                curvature += given * self.inverses[covariance, k, chain.plan[j, other]]
        return Slopes(
            -shift * (pull + 0.5 * shift * curvature), -pull - shift * curvature, curvature, 0.0
        )

    def shifted(self, chain: Chain, run: Run, shift: float) -> None:
        covariance = covariance_of(chain.indicators, run.feature)
        for place in range(run.first, run.last):
            row = self.inverses[covariance, chain.plan[run.feature, place]]
            for k in range(row.shape[0]):
                self.gradient[k] += shift * row[k]
