"""What is done to the draws, for what the likelihood leaves out (docs/method.md).

    θ ← mean + shift + mixing · stretch · (θ − mean)

The shift gives every pair the same weight (``balance``), the stretch is the uncertainty of the
design effect (``design_effect``), and the mixing correlates the features (``correlation``).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from rankrl._base import Bools, Floats, one_blas_thread
from rankrl._kernels import OF_CENTRE, OF_DEVIATION, OF_MEAN, Readout
from rankrl._model.counts import Tally


def centring_of(tally: Tally) -> Floats:
    weights = tally.units + 1.0
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


class Stretch(NamedTuple):
    """For one feature, at each of S values of the variance ratios, the smallest first."""

    feature: int
    tried: Bools
    probabilities: Floats  # (S,)
    matrices: Floats  # (S, tried, tried)
    shifts: Floats  # (S, tried)

    def apply(self, deviations: Floats, levels: Floats) -> None:
        """``levels`` picks a value for each draw of ``deviations`` (K, draw), by its quantile."""
        chosen = self.probabilities.cumsum()[:-1].searchsorted(levels)
        for i, (matrix, shift) in enumerate(zip(self.matrices, self.shifts, strict=True)):
            part = deviations[:, chosen == i]
            part[self.tried] = matrix @ part[self.tried] + shift[:, None]
            part[~self.tried] *= (matrix.trace() - 1) / (len(matrix) - 1)
            deviations[:, chosen == i] = part


@dataclass(frozen=True)
class Corrections:
    mixing: Floats  # (K, M, M): correlates each treatment's features
    centring: Floats  # (M, K): weights of the mean about which it does so
    shift: Floats  # (2, M, K): gives every pair the same weight; and its spread
    stretches: Sequence[Stretch] = ()

    @classmethod
    def none(cls, tally: Tally) -> Self:
        features, treatments = tally.units.shape
        mixing = np.tile(np.eye(features), (treatments, 1, 1))
        return cls(mixing, centring_of(tally), np.zeros((2, features, treatments)))

    def apply(self, theta: Floats, random: np.random.Generator) -> None:
        """Correlate the features' deviations from their mean, and add the balancing shift."""
        # With the draws along the last axis, NumPy's loops are long ones.
        chains = theta.transpose(0, 2, 3, 1)
        mean = np.einsum("cdkm->km", theta)[..., None] / (len(theta) * theta.shape[1])
        shift, spread = self.shift.transpose(0, 2, 1)[..., None]
        for chain in chains:
            own = np.subtract(chain, mean, order="C")
            own -= np.einsum("kmd,mk->md", own, self.centring)
            if self.stretches:
                self._stretch(own, random)
            own = own * self.mixing if len(self.centring) == 1 else self.mixing @ own
            own += spread * random.standard_normal(own.shape[2])
            np.add(own, mean + shift, out=chain)

    def _stretch(self, deviations: Floats, random: np.random.Generator) -> None:
        levels = random.random(size=int(deviations.shape[2]))  # The same for all features
        with one_blas_thread():
            for stretch in self.stretches:
                stretch.apply(deviations[:, stretch.feature], levels)

    def readout(self, importances: Floats, mean: Floats) -> Readout:
        """The same corrections for one draw at a time, about a running ``mean``."""
        weights = np.empty((OF_CENTRE + 1, *mean.shape))
        weights[OF_MEAN] = importances[:, None]
        weights[OF_DEVIATION] = (importances @ self.mixing).T
        weights[OF_CENTRE] = self.centring
        return Readout(mean, weights, importances @ self.shift)
