"""What is done to the draws, for what the likelihood leaves out (docs/method.md)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from rankrl._base import Floats
from rankrl._kernels import OF_CENTRE, OF_DEVIATION, OF_MEAN, Readout
from rankrl._model.counts import Tally

_FROM_PRIOR = 0.5  # The precision that stays, however little the data are worth


def widening(information: Floats, ratio: Floats) -> Floats:
    """The factor on a posterior's spread, if the data's variance is ``ratio`` times as large."""
    factor: Floats = np.round(
        np.sqrt((information + _FROM_PRIOR) / (information / ratio.clip(1e-9) + _FROM_PRIOR)), 7
    )
    return factor


def centring_of(tally: Tally) -> Floats:
    weights = tally.units + 1.0
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


class Stretch(NamedTuple):
    contrasts: Floats | None  # (count, K), orthonormal. None is every direction.
    factors: Floats  # (count, M): equally likely, in order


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
                self._stretch(own.transpose(2, 0, 1), random)
            own = own * self.mixing if len(self.centring) == 1 else self.mixing @ own
            own += spread * random.standard_normal(own.shape[2])
            np.add(own, mean + shift, out=chain)

    def _stretch(self, deviations: Floats, random: np.random.Generator) -> None:
        level = random.integers(len(self.stretches[0].factors), size=len(deviations))
        for contrasts, factors in self.stretches:
            part = deviations
            if contrasts is not None:
                along = np.einsum("ck,dkm->dcm", contrasts, deviations)
                part = np.einsum("ck,dcm->dkm", contrasts, along)
            deviations += (factors[level, None] - 1.0) * part

    def readout(self, importances: Floats, mean: Floats) -> Readout:
        """The same corrections for one draw at a time, about a running ``mean``."""
        weights = np.empty((OF_CENTRE + 1, *mean.shape))
        weights[OF_MEAN] = importances[:, None]
        weights[OF_DEVIATION] = (importances @ self.mixing).T
        weights[OF_CENTRE] = self.centring
        return Readout(mean, weights, importances @ self.shift)
