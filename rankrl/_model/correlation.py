"""Features of one unit err together, and the draws must too (docs/method.md)."""

import numpy as np

from rankrl._base import Floats

_POOLED_UNITS = 15.0  # The weight of all treatments' correlation in each one's own
PRIOR_PRECISION = 2.0  # The prior mean of 1/τ²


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


def mixing_matrices(correlations: Floats, information: Floats) -> Floats:
    """(K, M, M): the square root of each treatment's correlation, on its features' own scales."""
    values, vectors = np.linalg.eigh(correlations)

    variance = 1.0 / (information.T + PRIOR_PRECISION)
    # Opposed features cancel each other's noise, but not the part that the prior fills in.
    from_prior = PRIOR_PRECISION * variance.mean(axis=1, keepdims=True)
    values = np.maximum(values, values + from_prior * (1.0 - values))
    root = (vectors * np.sqrt(np.maximum(values, 0.0))[:, None]) @ vectors.transpose(0, 2, 1)
    # Features that err together may share their effects too, and then that part is no more
    # their own than the noise is. So their sum keeps most of what normalising would take.
    together = np.clip(correlations.sum(axis=2, keepdims=True) - 1.0, 0.0, 1.0)
    root /= np.linalg.norm(root, axis=2, keepdims=True) ** (1.0 - 0.75 * together)
    mixing: Floats = root * np.sqrt(variance[:, :, None] / variance[:, None, :])
    return mixing
