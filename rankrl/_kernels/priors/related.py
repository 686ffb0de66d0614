"""θ_·j ~ Normal(s, τ_j²·C), where the covariance C is one of a family.

A feature may also go its own way, with another C and without s.
"""

import math
from typing import NamedTuple

from rankrl._base import Floats
from rankrl._kernels.linear import multiply
from rankrl._kernels.priors.guided import Guide, Space, covariance_of, guided_moves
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


class RelatedState(NamedTuple):
    scales: Scales
    inverses: Floats  # (F, K, K): each member's C⁻¹
    guide: Guide
    space: Space
    deviation: Floats  # (K,): θ - s, on the feature that is being moved
    gradient: Floats  # C⁻¹ times that

    def begin_sweep(self, likelihood: Likelihood, chain: Chain, pace: Pace) -> None:
        guided_moves(likelihood, self.scales, self.guide, self.space, chain, pace.heat)

    def begin_feature(self, chain: Chain, j: int) -> float:
        joined = 1.0 * (chain.member[OWN + j] == JOINED)
        for k in range(chain.theta.shape[1]):
            self.deviation[k] = chain.theta[j, k] - joined * chain.shared[k]
        multiply(self.inverses[covariance_of(chain.member, j)], self.deviation, self.gradient)
        return float(self.scales.precisions[j])

    def slopes(self, chain: Chain, run: Run, shift: float, given: float) -> Slopes:
        member, j = covariance_of(chain.member, run.feature), run.feature
        pull = bend = 0.0
        for place in range(run.first, run.last):
            k = chain.plan[j, place]
            if abs(chain.theta[j, k] + shift) > LARGEST_THETA:
                return Slopes(-math.inf, 0.0, 1.0, 0.0)
            pull += given * self.gradient[k]
            for other in range(run.first, run.last):
                bend += given * self.inverses[member, k, chain.plan[j, other]]
        return Slopes(-shift * (pull + 0.5 * shift * bend), -pull - shift * bend, bend, 0.0)

    def shifted(self, chain: Chain, run: Run, shift: float) -> None:
        member = covariance_of(chain.member, run.feature)
        for place in range(run.first, run.last):
            row = self.inverses[member, chain.plan[run.feature, place]]
            for k in range(row.shape[0]):
                self.gradient[k] += shift * row[k]
