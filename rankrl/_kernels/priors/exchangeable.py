"""The exchangeable prior, as the sampler sees it: θ_kj ~ Normal(s_k, τ_j²), independently.

Shifting θ_kj by δ changes the log prior by −δ·(θ_kj − s_k + ½·δ)/τ_j².
``_model.priors.exchangeable`` has the whole model.
"""

import math
from typing import NamedTuple

from rankrl._kernels.priors.scales import Scales, draw_scales
from rankrl._kernels.state import LARGEST_THETA, Chain, Likelihood, Pace, Run, Slopes


class ExchangeableState(NamedTuple):
    scales: Scales

    def begin_sweep(self, likelihood: Likelihood, chain: Chain, pace: Pace) -> None:
        draw_scales(self.scales, chain.theta, chain.shared, chain, math.sqrt(pace.relax))

    def begin_feature(self, chain: Chain, j: int) -> float:
        return float(self.scales.precisions[j])

    def slopes(self, chain: Chain, run: Run, shift: float, given: float) -> Slopes:
        change = slope = curvature = 0.0
        for place in range(run.first, run.last):
            k = chain.plan[run.feature, place]
            if abs(chain.theta[run.feature, k] + shift) > LARGEST_THETA:
                return Slopes(-math.inf, 0.0, 1.0, 0.0)
            old = chain.theta[run.feature, k] - chain.shared[k]
            value = old + shift
            change -= 0.5 * given * shift * (value + old)
            slope -= given * value
            curvature += given
        return Slopes(change, slope, curvature, 0.0)

    def shifted(self, chain: Chain, run: Run, shift: float) -> None:
        pass
