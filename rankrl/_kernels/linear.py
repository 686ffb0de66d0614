"""Products of small matrices, and the likelihood of a whole feature."""

import math

from rankrl._base import Floats
from rankrl._kernels.jit import vectorised
from rankrl._kernels.logarithm import log_ratio
from rankrl._kernels.state import LARGEST_THETA, Likelihood


@vectorised
def multiply(matrix: Floats, vector: Floats, result: Floats) -> None:
    for r in range(matrix.shape[0]):
        total = 0.0
        for s in range(matrix.shape[1]):
            total += matrix[r, s] * vector[s]
        result[r] = total


@vectorised
def multiply_transposed(matrix: Floats, vector: Floats, result: Floats) -> None:
    for s in range(matrix.shape[1]):
        result[s] = 0.0
    for r in range(matrix.shape[0]):
        weight = vector[r]
        for s in range(matrix.shape[1]):
            result[s] += matrix[r, s] * weight


@vectorised
def log_likelihood(likelihood: Likelihood, j: int, theta: Floats, strength: Floats) -> float:
    """Of feature j at ``theta`` (K,). ``strength`` is scratch space."""
    total = 0.0
    for r in range(theta.shape[0]):
        if not abs(theta[r]) <= LARGEST_THETA:
            return -math.inf
        strength[r] = math.exp(theta[r])
        total += likelihood.won[j, r] * theta[r]
        for s in range(r):
            total -= likelihood.trials[j, r, s] * log_ratio(strength[r] + strength[s], 1.0)
    return total


@vectorised
def likelihood_slope(likelihood: Likelihood, j: int, strength: Floats, slope: Floats) -> None:
    """Of feature j, where exp(θ) is ``strength``."""
    for r in range(strength.shape[0]):
        expected = 0.0
        for s in range(strength.shape[0]):
            expected += likelihood.trials[j, r, s] / (strength[r] + strength[s])
        slope[r] = likelihood.won[j, r] - expected * strength[r]
