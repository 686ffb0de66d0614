"""θ_kj ~ Normal(0, τ_j²), with τ_j² ~ InverseGamma(1, ½) and a bound on τ_j."""

import math
from typing import NamedTuple

from rankrl._kernels.random import gamma_above
from rankrl._kernels.state import LARGEST_THETA, Chain, Likelihood, Run, Slopes


class ExchangeableState(NamedTuple):
    least_precision: float

    def begin_sweep(self, likelihood: Likelihood, chain: Chain, heat: float) -> None:
        pass

    def begin_feature(self, chain: Chain, j: int) -> float:
        """1/τ² given θ."""
        treatments, squares = chain.theta.shape[1], 0.0
        for k in range(treatments):
            squares += chain.theta[j, k] * chain.theta[j, k]
        shape, rate = 1.0 + 0.5 * treatments, 0.5 + 0.5 * squares
        return gamma_above(chain.random, shape, rate, self.least_precision)

    def slopes(self, chain: Chain, run: Run, shift: float, given: float) -> Slopes:
        change = slope = curvature = 0.0
        for place in range(run.first, run.last):
            old = chain.theta[run.feature, chain.plan[run.feature, place]]
            value = old + shift
            if abs(value) > LARGEST_THETA:
                return Slopes(-math.inf, 0.0, 1.0, 0.0)
            change -= 0.5 * given * shift * (value + old)
            slope -= given * value
            curvature += given
        return Slopes(change, slope, curvature, 0.0)

    def shifted(self, chain: Chain, run: Run, shift: float) -> None:
        pass
