"""The slow directions of the Hessian, in which the paper's posterior is long and narrow.

A treatment at the bound on d can rise on one feature only by falling on another, and takes its
neighbours in each order along. No move within one feature does that.

The posterior's mode lies on its bounds. So H is the negative Hessian at the mode of the log
posterior plus a logarithmic barrier at each bound (Boyd and Vandenberghe, 2004, chapter 11). Scale
H to a unit diagonal. Single moves then take about 1/λ sweeps to cross an eigenvector with the
eigenvalue λ, along which the posterior's standard deviation is 1/√λ.
"""

import numpy as np

from rankrl._base import Floats, one_blas_thread
from rankrl._kernels import Likelihood
from rankrl._model.fitting import laplacian, win_chances

# These bear on speed alone, which ``make bench-speed PARTS=draws`` measures.
_MOST, _LARGEST = 10, 500  # Directions, and the size of θ
_SLOW = 10.0  # Sweeps that single moves would need
_STRIDE = 1.35  # Of a proposal, in standard deviations
_NEGLIGIBLE = 0.02  # A change of θ

# Numerical, for Newton's method. It starts at a share of u, and stops at a Newton decrement.
_START, _MOST_STEPS, _SETTLED = 0.3, 100, 0.1
_LONGEST_STEP, _SHARE_OF_THE_WAY = 3, 0.7  # A step goes this share of the way to it, or to a bound.


def _curvature_at_centre(likelihood: Likelihood, u: float) -> Floats:
    """Of the log posterior with a barrier at each bound, which puts its mode near its mean."""
    (trials, won), (features, size) = likelihood, likelihood.won.shape
    theta, every = np.full(won.shape, _START * u), np.arange(features)
    for _ in range(_MOST_STEPS):
        chances, slack = win_chances(theta), u * features - theta.sum(axis=0)
        slope = won - (trials * chances).sum(axis=2) + 1 / theta - 1 / slack
        slope -= (features - 1) / theta.sum(axis=0)
        curvature = np.zeros((features, size, features, size)) + np.diag(slack**-2)[:, None]
        own = laplacian(trials * chances * (1 - chances)) + np.eye(size) / theta[:, None] ** 2
        curvature[every, :, every] += own
        matrix = curvature.reshape(theta.size, theta.size)
        step = np.linalg.solve(matrix, slope.ravel()).reshape(theta.shape)
        if np.vdot(step, slope) < _SETTLED:
            break
        to_bounds = max((-step / theta).max(), (step.sum(axis=0) / slack).max())
        reach = max(to_bounds, np.abs(step).max() / _LONGEST_STEP)
        theta += step / max(1.0, reach / _SHARE_OF_THE_WAY)
    return np.asarray(matrix)


def slow_directions(likelihood: Likelihood, u: float) -> Floats:
    """(count, M, K), each as long as a proposal. Those that are not needed are 0."""
    shape, size = likelihood.won.shape, likelihood.won.size
    if shape[0] == 1 or size > _LARGEST:
        return np.zeros((0, *shape))
    with one_blas_thread():
        matrix = _curvature_at_centre(likelihood, u)
        scales = np.diag(matrix) ** -0.5
        speeds, vectors = np.linalg.eigh(matrix * scales * scales[:, None])
    speeds = speeds[:_MOST].clip(1e-9)
    lengths = _STRIDE * (speeds < 1 / _SLOW) / np.sqrt(speeds)
    found = (vectors[:, :_MOST] * scales[:, None] * lengths).T.reshape(-1, *shape)
    # A feature that hardly moves need not be looked at.
    found *= np.abs(found).max(axis=2, keepdims=True) > _NEGLIGIBLE
    return np.ascontiguousarray(np.round(found, 6))
