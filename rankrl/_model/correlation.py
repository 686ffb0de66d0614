"""The correlation of the features' errors, and how draws are given it.

Features of one unit err together, but each has a likelihood of its own. So a draw's deviations
from the posterior mean, which are independent, are multiplied by the symmetric square root of
the correlation R of the units' scores:

    θ_k· − mean  ←  R_k^½ (θ_k· − mean)

R_k is a linear shrinkage estimate, as in Ledoit and Wolf (2004), but with fixed weights.
"""

import numpy as np

from rankrl._base import Floats, Ints

# These three are checked by the study `calibration`, in its worlds with correlated features.
_POOLED_UNITS = 15.0  # The weight of all treatments' correlation in each one's own
_PRIOR_PRECISION = 2.0  # The prior mean of 1/τ²
_KEPT = 0.75  # Of the variance that normalising would take from features that err together

_ROWS_AT_A_TIME = 100_000  # Bounds the memory.


def scatter_by_treatment(residuals: Floats, treatment: Ints, treatments: int) -> Floats:
    """(K, M, M): the sums of products of ``residuals`` (M, N), in which a gap counts as 0."""
    scatter = np.zeros((treatments, len(residuals), len(residuals)))
    for start in range(0, treatment.size, _ROWS_AT_A_TIME):
        part = treatment[start : start + _ROWS_AT_A_TIME].astype(np.int16)
        together = residuals.take(start + np.argsort(part, kind="stable"), axis=1)
        together[np.isnan(together)] = 0.0
        for k, own in enumerate(np.split(together, np.bincount(part).cumsum()[:-1], axis=1)):
            scatter[k] += own @ own.T
    return scatter


def correlations_in(scatter: Floats) -> Floats:
    spread = np.sqrt(np.maximum(np.diagonal(scatter, axis1=-2, axis2=-1), 1e-12))
    correlations: Floats = scatter / (spread[..., :, None] * spread[..., None, :])
    return correlations


def unit_correlations(scatter: Floats, units: Floats) -> Floats:
    """(K, M, M): each treatment's own, shrunk towards that of all. The diagonal is not set."""
    freedom = np.maximum(units.max(axis=0) - 1.0, 0.0)[:, None, None]
    # A large treatment must not speak for the others.
    pooled = correlations_in((scatter / (freedom + _POOLED_UNITS)).sum(axis=0))
    pooled *= freedom.sum() / (freedom.sum() + 1.0)
    own = freedom / (freedom + _POOLED_UNITS)
    correlations: Floats = own * correlations_in(scatter) + (1.0 - own) * pooled
    return correlations


def square_root(matrices: Floats, least: float = 0.0, from_prior: Floats | float = 0.0) -> Floats:
    """The symmetric root, with no eigenvalue below ``least``.

    Opposed features cancel each other's noise, but not the share of the variance ``from_prior``.
    """
    values, vectors = np.linalg.eigh(matrices)
    values = np.maximum(values, values + from_prior * (1.0 - values)).clip(least)
    root: Floats = (vectors * np.sqrt(values)[..., None, :]) @ vectors.swapaxes(-1, -2)
    return root


def mixing_matrices(correlations: Floats, information: Floats) -> Floats:
    """(K, M, M): the square root of each treatment's correlation, on its features' own scales."""
    variance = 1.0 / (information.T + _PRIOR_PRECISION)
    root = square_root(correlations, 0.0, _PRIOR_PRECISION * variance.mean(axis=1, keepdims=True))
    # Features that err together may share their effects too, and then that part is no more
    # their own than the noise is. So their sum keeps most of what normalising would take.
    together = np.clip(correlations.sum(axis=2, keepdims=True) - 1.0, 0.0, 1.0)
    root /= np.linalg.norm(root, axis=2, keepdims=True) ** (1.0 - _KEPT * together)
    mixing: Floats = root * np.sqrt(variance[:, :, None] / variance[:, None, :])
    return mixing
