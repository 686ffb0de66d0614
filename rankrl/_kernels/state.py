"""What travels together through the sampler."""

from typing import NamedTuple, Self

import numpy as np

from rankrl._base import Floats, Ints
from rankrl._kernels.random import RandomState

# Rows of ``Chain.work``: exp(θ); 1 for those that a move leaves; 1 for those that a sweep skips
STRENGTH, OUTSIDE, RESTING = 0, 1, 2
# Places in ``Chain.indicators``. From OWN on, each feature has a covariance of its own, or JOINED.
SPLIT, COVARIANCE, OWN = 0, 1, 2
JOINED = -1
LARGEST_THETA = 300.0  # Keeps every ratio of two exp(θ) finite.


class Likelihood(NamedTuple):
    """Bradley–Terry: ℓ = Σ_r won_r·θ_r − Σ_{r<s} trials_rs·log(exp θ_r + exp θ_s), by feature."""

    trials: Floats  # (M, K, K), symmetric
    won: Floats  # (M, K): each treatment's wins


class Chain(NamedTuple):
    """``plan`` has each feature's treatments from worst to best, and then the cuts through that
    order, padded with -1. Any plan gives the same posterior, if it does not depend on θ.
    """

    theta: Floats  # (M, K)
    shared: Floats  # (K,): the effect that the features share, in the priors that have one
    indicators: Ints  # Which split holds (see ``scales``), and which covariances of the treatments
    plan: Ints  # (M, K + cuts)
    random: RandomState
    work: Floats

    @classmethod
    def at(cls, theta: Floats, plan: Ints, random: RandomState) -> Self:
        size = theta.shape[1]
        indicators = np.array([0] * OWN + [JOINED] * len(theta), dtype=np.int64)
        return cls(theta, np.zeros(size), indicators, plan, random, np.zeros((RESTING + 1, size)))


class Run(NamedTuple):
    """The treatments plan[feature, first:last], which a move shifts together."""

    feature: int
    first: int
    last: int


class Pace(NamedTuple):
    power: float  # Of the likelihood. Below 1 it is tempered, for a warm-up.
    relax: float  # In [0, 1): over-relaxes (Adler, 1981).


class Slopes(NamedTuple):
    """The log prior along a move, after a shift."""

    change: float
    slope: float
    curvature: float
    flatness: float  # Sets the proposal's scale where there is no curvature to set it.
