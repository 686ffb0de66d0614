"""Point estimates of the model of Bradley and Terry (1952): P(r beats s) = sigmoid(θ_r − θ_s).

They maximise the log likelihood less ½·ridge·Σθ², by the Newton's method of ``_kernels.fitting``.
The corrections and the Laplace approximation start from them.
"""

import numpy as np

from rankrl._base import Floats
from rankrl._kernels import Likelihood, NewtonSpace, find_mode, quickest

RIDGE = 1e-5  # Numerical: it keeps the gap finite where one treatment always wins.


def win_chances(theta: Floats) -> Floats:
    """(M, K, K): sigmoid(θ_r − θ_s), in a form that cannot overflow."""
    return 0.5 + 0.5 * np.tanh(0.5 * (theta[:, :, None] - theta[:, None, :]))


def laplacian(weights: Floats) -> Floats:
    """(..., K, K): the information about θ, from each pair's."""
    matrix: Floats = np.eye(weights.shape[-1]) * weights.sum(axis=-1)[..., None] - weights
    return matrix


def bradley_terry(wins: Floats, trials: Floats, tolerance: float) -> Floats:
    """The centred maximum-likelihood θ (M, K), for ``trials`` (M, K, K) of at most 1 a pair."""
    return posterior_mode(Likelihood(trials, wins.sum(axis=2)), RIDGE, tolerance)


def posterior_mode(
    likelihood: Likelihood, ridge: float | Floats, tolerance: float = 1e-4
) -> Floats:
    """The centred mode of θ under a Normal(0, 1/ridge) prior. Each feature may have its own."""
    features, size = likelihood.won.shape
    ridges, theta = np.ones(features) * np.ravel(ridge), np.empty((features, size))
    arrays = Likelihood(*(np.require(x, float, ["C", "W"]) for x in likelihood))
    find = quickest(find_mode, steps_to_fit(features, size))
    find(arrays, ridges, tolerance, theta, NewtonSpace.empty(size))
    return theta


def steps_to_fit(features: int, treatments: int) -> int:
    """Roughly how many turns the inner loops of a fit make, for ``quickest``."""
    return features * treatments**2 * (treatments + 20) // 2
