"""Point estimates of the Bradley–Terry model, which the corrections and the guide start from."""

import numpy as np

from rankrl._base import Floats
from rankrl._kernels import Likelihood

_RIDGE = 1e-5  # Keeps the gap finite where one treatment always wins.


def win_chances(theta: Floats) -> Floats:
    return 0.5 + 0.5 * np.tanh(0.5 * (theta[:, :, None] - theta[:, None, :]))


def newton_step(slope: Floats, curvature: Floats, ridge: float | Floats) -> Floats:
    """Overwrites ``curvature`` (M, K, K), whose diagonal is zero."""
    diagonal = np.arange(slope.shape[1])
    curvature[:, diagonal, diagonal] = -ridge - curvature.sum(axis=2)
    return np.asarray(-np.linalg.solve(curvature, slope[:, :, None])[:, :, 0], dtype=float)


def feasible(trials: Floats, won: Floats) -> Floats:
    """Adjusted wins (M, K), brought within each treatment's trials, and to their total."""
    most = trials.sum(axis=2)
    won = won.clip(0.0, most)
    spare = won.sum(axis=1, keepdims=True) - 0.5 * most.sum(axis=1, keepdims=True)
    room = np.where(spare > 0, won, most - won)
    balanced: Floats = won - spare * room / np.maximum(room.sum(axis=1, keepdims=True), 1e-300)
    return balanced


def laplacian(weights: Floats) -> Floats:
    """(..., K, K): the information about θ, from each pair's."""
    matrix: Floats = np.eye(weights.shape[-1]) * weights.sum(axis=-1)[..., None] - weights
    return matrix


def bradley_terry(wins: Floats, trials: Floats, tolerance: float) -> Floats:
    """The centred maximum-likelihood θ (M, K), for ``trials`` (M, K, K) of at most 1 a pair."""
    return posterior_mode(Likelihood(trials, wins.sum(axis=2)), _RIDGE, tolerance)


def posterior_mode(
    likelihood: Likelihood, ridge: float | Floats, tolerance: float = 1e-4
) -> Floats:
    """The centred mode of θ under a Normal(0, 1/ridge) prior."""
    trials, won = likelihood
    theta = np.log((won + 0.01) / (np.abs(trials.sum(axis=2) - won) + 0.01))
    for _ in range(200):
        fitted = win_chances(theta)
        expected = trials * fitted
        slope = won - expected.sum(axis=2) - ridge * theta
        step = newton_step(slope, expected * (1.0 - fitted), ridge)
        largest = np.abs(step).max(axis=1, keepdims=True)
        theta += step / np.maximum(1.0, largest)
        if largest.max() < tolerance:
            break
    centred: Floats = theta - theta.mean(axis=1, keepdims=True)
    return centred
