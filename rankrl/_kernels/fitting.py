"""Newton's method for the model of Bradley and Terry (1952), under a ridge penalty λ.

With p_rs = sigmoid(θ_r − θ_s), each step solves (L + λ)·step = U − λθ, where

    U_r = won_r − Σ_s trials_rs·p_rs

and L is the graph Laplacian with the weights trials_rs·p_rs·(1 − p_rs). No step is longer than 1.
It is compiled because, with few treatments, NumPy's calls cost more than the arithmetic.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from rankrl._base import Floats
from rankrl._kernels.jit import helper, kernel
from rankrl._kernels.state import Likelihood

# Numerical: a limit on the steps, and the wins and losses that keep the start finite
_MOST_STEPS, _IMAGINED_WINS = 200, 0.01


class NewtonSpace(NamedTuple):
    """For one feature at a time."""

    curvature: Floats  # (K, K): of each pair, above the diagonal
    strength: Floats
    own: Floats  # What the diagonal has beyond its row's pairs
    step: Floats

    @classmethod
    def empty(cls, size: int) -> Self:
        return cls(np.empty((size, size)), np.empty(size), np.empty(size), np.empty(size))


@helper
def _solve(space: NewtonSpace) -> None:
    """From the slope in ``step`` to the step. It never subtracts, so any ridge is safe.

    The elimination is that of Grassmann, Taksar and Heyman (1985).
    """
    curvature, _, own, step = space
    size = step.shape[0]
    for k in range(size):
        row, pivot = curvature[k, k + 1 :], own[k]
        for s in range(row.shape[0]):
            pivot += row[s]
        curvature[k, k] = pivot
        for r in range(k + 1, size):
            share, target, source = curvature[k, r] / pivot, curvature[r, r + 1 :], row[r - k :]
            own[r] += share * own[k]
            step[r] += share * step[k]
            for s in range(target.shape[0]):
                target[s] += share * source[s]
    for k in range(size - 1, -1, -1):
        total = step[k]
        for s in range(k + 1, size):
            total += curvature[k, s] * step[s]
        step[k] = total / curvature[k, k]


@helper
def newton_step(
    likelihood: Likelihood, j: int, theta: Floats, ridge: float, pull: float, space: NewtonSpace
) -> None:
    """``ridge`` adds to the curvature, and ``pull`` draws θ to 0."""
    (trials, won), (curvature, strength, own, step) = likelihood, space
    size = step.shape[0]
    for r in range(size):
        strength[r], own[r] = math.exp(theta[j, r]), ridge
        step[r] = won[j, r] - 0.5 * trials[j, r, r] - pull * theta[j, r]
    for r in range(size):
        for s in range(r + 1, size):
            inverse = 1.0 / (strength[r] + strength[s])
            wins, losses = strength[r] * inverse, strength[s] * inverse
            step[r] -= trials[j, r, s] * wins
            step[s] -= trials[j, r, s] * losses
            curvature[r, s] = trials[j, r, s] * wins * losses
    _solve(space)


@helper
def climb(
    likelihood: Likelihood, ridges: Floats, tolerance: float, theta: Floats, space: NewtonSpace
) -> None:
    """Write the centred mode of θ (M, K), under a Normal(0, 1/ridge) prior for each feature."""
    (trials, won), step = likelihood, space.step
    features, size = won.shape
    for j in range(features):
        for r in range(size):
            lost = -won[j, r]
            for s in range(size):
                lost += trials[j, r, s]
            theta[j, r] = math.log((won[j, r] + _IMAGINED_WINS) / (abs(lost) + _IMAGINED_WINS))
    for _ in range(_MOST_STEPS):
        is_settled = True
        for j in range(features):
            newton_step(likelihood, j, theta, ridges[j], ridges[j], space)
            damping = 1.0
            for k in range(size):
                is_settled &= abs(step[k]) < tolerance
                damping = abs(step[k]) if abs(step[k]) > damping else damping
            for k in range(size):
                theta[j, k] += step[k] / damping
        if is_settled:
            break
    for j in range(features):
        centre(theta[j])


@helper
def centre(values: Floats) -> None:
    total = 0.0
    for k in range(values.shape[0]):
        total += values[k]
    for k in range(values.shape[0]):
        values[k] -= total / values.shape[0]


@kernel
def find_mode(
    likelihood: Likelihood, ridges: Floats, tolerance: float, theta: Floats, space: NewtonSpace
) -> None:
    climb(likelihood, ridges, tolerance, theta, space)
