"""The two models, and what each makes of a tally."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from rankrl._balance import balancing_shift
from rankrl._correlation import mixing_matrices
from rankrl._counts import Tally
from rankrl._errors import number, one_of
from rankrl._kernels import calibration
from rankrl._kernels.jit import Floats, Ints

_MOST_WEAK_CUTS = 12
_WEAK_CUT = 10.0  # Sweeps that single moves would need to shift the two sides of a cut apart
_MOST_OPEN_GAPS = 6
_OPEN_GAP = 5.0  # The information across it is less than this.


@dataclass(frozen=True)
class Model:
    name: str = "calibrated"
    u: float = 10.0
    alpha: float = 1.0

    def __post_init__(self) -> None:
        one_of("model", self.name, ("calibrated", "paper"))
        object.__setattr__(self, "u", number("u", self.u, 0.1, 100))
        object.__setattr__(self, "alpha", number("alpha", self.alpha, 0.05, 1000))

    @property
    def calibrated(self) -> bool:
        return self.name == "calibrated"

    @property
    def prior(self) -> tuple[float, float]:
        """``alpha`` and ``bound`` as the sampler takes them."""
        return (0.0 if self.calibrated else self.alpha), self.u

    def start(self, features: int, treatments: int) -> Floats:
        return np.full((features, treatments), 0.0 if self.calibrated else 0.5 * self.u)


@dataclass(frozen=True)
class Likelihood:
    """The sampler's arrays, and the two corrections that are made to its draws."""

    trials: Floats
    won: Floats
    plan: Ints
    mixing: Floats  # (K, M, M): correlates each treatment's features
    centring: Floats  # (M, K): weights of the mean about which it does so
    shift: Floats  # (2, M, K): gives every pair the same weight

    @classmethod
    def of(cls, tally: Tally, model: Model) -> Self:
        features, treatments = tally.units.shape
        trials, won = np.zeros_like(tally.trials), np.zeros((features, treatments))
        work = np.empty((calibration.WORK_ROWS, treatments))
        calibration.fill_likelihood(tally.pairs, tally.groups, model.calibrated, trials, won, work)
        share = tally.wins / np.maximum(tally.trials, 1e-300)
        information = trials * share * (1.0 - share)
        mixing = np.tile(np.eye(features), (treatments, 1, 1))
        if model.calibrated and features > 1:
            mixing = mixing_matrices(tally, information.sum(axis=2))
        shift = (
            balancing_shift(tally, trials, won) if model.calibrated else np.zeros((2, *won.shape))
        )
        centring = (tally.units + 1.0) / (tally.units + 1.0).sum(axis=1, keepdims=True)
        return cls(trials, won, _plan(trials, won, information, model), mixing, centring, shift)


def _plan(trials: Floats, won: Floats, information: Floats, model: Model) -> Ints:
    """Each feature's order, and the cuts through it that single moves would be slow to open."""
    features, treatments = won.shape
    order = np.argsort(won / np.maximum(trials.sum(axis=2), 1e-300), axis=1, kind="stable")
    place = np.argsort(order, axis=1)
    row = np.arange(features)[:, None]
    upward = (information * np.sign(place[:, None, :] - place[:, :, None])).sum(axis=2)
    across = np.cumsum(upward[row, order], axis=1)[:, :-1]
    below = np.cumsum(information.sum(axis=2)[row, order], axis=1)
    slowness = np.minimum(below, below[:, -1:] - below)[:, :-1] / (across + 1.0)
    weakest = np.argsort(-slowness, axis=1, kind="stable")[:, :_MOST_WEAK_CUTS]
    parts = [order, np.where(slowness[row, weakest] > _WEAK_CUT, weakest + 1, -1)]
    if model.calibrated:
        return np.concatenate([*parts, np.zeros((features, 1), dtype=np.int64)], axis=1)
    # The paper's prior leaves an open gap nearly flat, so it takes several moves to cross. It
    # also presses the worst treatments against θ = 0, so that only those above them can move.
    widest = np.argsort(across, axis=1, kind="stable")[:, :_MOST_OPEN_GAPS]
    parts += [np.where(across[row, widest] < _OPEN_GAP, widest + 1, -1)] * 4
    return np.concatenate([*parts, np.tile(np.arange(min(3, treatments)), (features, 1))], axis=1)
