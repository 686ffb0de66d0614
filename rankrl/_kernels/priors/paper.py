"""The paper's prior in θ: Π_j θ_kj^(α−1) · d_k^(1−Mα), on θ > 0 and d_k < uM."""

import math
from typing import NamedTuple

from rankrl._base import Floats
from rankrl._kernels.logarithm import log_ratio
from rankrl._kernels.state import LARGEST_THETA, Chain, Likelihood, Pace, Run, Slopes


class PaperState(NamedTuple):
    alpha: float
    bound: float  # u
    dominance: Floats  # d, (K,)

    def begin_sweep(self, likelihood: Likelihood, chain: Chain, pace: Pace) -> None:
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
                change -= power * log_ratio(self.dominance[k], dominance, inverse)
            if alpha != 1.0:
                change += (alpha - 1.0) * math.log(value / theta[j, k])
                slope += (alpha - 1.0) / value
                curvature += max(alpha - 1.0, 0.0) / (value * value)
        return Slopes(change, slope, curvature, slope * slope + 9.0 / (self.bound * self.bound))

    def shifted(self, chain: Chain, run: Run, shift: float) -> None:
        for place in range(run.first, run.last):
            self.dominance[chain.plan[run.feature, place]] += shift
