"""The default prior: a hierarchical normal model, in which the treatments are exchangeable.

    θ_kj ~ Normal(s_k, τ_j²)    s_k ~ Normal(0, σ²)    τ_j² ~ InverseGamma(1, b), with τ_j ≤ u/4

This is partial pooling (Gelman et al., Bayesian Data Analysis, chapter 5). A feature that is only
noise shrinks, and one that separates the treatments stays finite. s_k is a random effect that a
treatment has on all features. The pair (σ, b), a *split*, has a discrete prior.

The draws are later given the correlation of the noise, whose mean is r. So that it is not counted
twice, σ² is multiplied by (1 − r)/(1 + (M − 1)·r), and b is moved a share r of the way to ½.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from rankrl._base import Floats, Ints
from rankrl._kernels import ChainPrior, ExchangeableState, Likelihood, Scales
from rankrl._model.decision import index_of

# The splits: σ, b and their prior probability. The more is shared, the less may be left for the
# features. They were chosen by simulation. The study ``designs`` checks them under "Shared
# effects", and ``calibration`` checks the first split and the bound on τ.
_SPREADS, _RATES, _WEIGHTS = np.array([
    (0.0, 0.5, 0.6),
    (0.3, 0.5, 0.03), (0.3, 0.25, 0.03),
    (0.5, 0.5, 0.03), (0.5, 0.25, 0.03), (0.5, 0.12, 0.03), (0.5, 0.06, 0.02),
    (0.85, 0.5, 0.03), (0.85, 0.25, 0.03), (0.85, 0.12, 0.03), (0.85, 0.06, 0.03),
    (1.5, 0.5, 0.03), (1.5, 0.25, 0.03), (1.5, 0.12, 0.03), (1.5, 0.06, 0.02),
]).T  # fmt: skip


@dataclass(frozen=True)
class ExchangeablePrior:
    u: float

    # tests/rankrl/test_sampler.py checks that a chain from a cold start is calibrated.
    warm_up: ClassVar[int] = 50
    settling: ClassVar[int] = 10
    pools_treatments: ClassVar[bool] = False

    @property
    def largest_tau(self) -> float:
        return self.u / 4

    def start(self, features: int, treatments: int) -> Floats:
        return np.zeros((features, treatments))

    def cuts(self, across: Floats) -> Ints:
        return np.zeros((len(across), 1), dtype=np.int64)

    def fitted(self, likelihood: Likelihood, noise: Floats) -> dict[str, Floats]:
        """The corrections give the draws the noise's correlation, so that much is shared anyway."""
        features = len(noise)
        if features == 1:
            return {"shared_variances": np.zeros(1), "rates": _RATES[:1].copy()}
        together = min(max((noise.sum() - features) / (features * (features - 1)), 0.0), 1.0)
        room = (1.0 - together) / (1.0 + (features - 1) * together)
        return {
            "shared_variances": room * np.minimum(_SPREADS, self.largest_tau) ** 2,
            "rates": _RATES + together * (_RATES[0] - _RATES),
        }

    def scales(self, fitted: Mapping[str, Floats], features: int) -> Scales:
        least, rates = 1.0 / self.largest_tau**2, fitted["rates"]
        weights = np.log(_WEIGHTS[: rates.size]) + features * (np.log(rates) + rates * least)
        variances, work = fitted["shared_variances"], np.empty(rates.size)
        return Scales(least, variances, rates, weights, work, np.empty(features))

    def state(self, fitted: Mapping[str, Floats], features: int, treatments: int) -> ChainPrior:
        return ExchangeableState(self.scales(fitted, features))

    def anchor(self, theta: Floats, importances: Floats) -> Floats:
        for chain in theta:  # NumPy is slow to reduce a short last axis.
            chain -= np.ascontiguousarray(chain.swapaxes(0, 1)).min(axis=0)[:, None]
        return index_of(theta, importances)
