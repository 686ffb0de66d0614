"""Features of one unit err together, and the draws must too (docs/method.md)."""

import numpy as np

from rankrl._base import Floats
from rankrl._model.counts import Tally

_POOLED_UNITS = 15.0  # The weight of all treatments' correlation in each one's own
_PRIOR_PRECISION = 2.0  # The prior mean of 1/τ²


def _correlations(scatter: Floats) -> Floats:
    spread = np.sqrt(np.maximum(np.diagonal(scatter, axis1=-2, axis2=-1), 1e-12))
    correlations: Floats = scatter / (spread[..., :, None] * spread[..., None, :])
    return correlations


def mixing_matrices(tally: Tally, information: Floats) -> Floats:
    """(K, M, M): the square root of each treatment's correlation, on its features' own scales."""
    freedom = np.maximum(tally.units.max(axis=0) - 1.0, 0.0)[:, None, None]
    # A large treatment must not speak for the others.
    pooled = _correlations((tally.scatter / (freedom + _POOLED_UNITS)).sum(axis=0))
    pooled *= freedom.sum() / (freedom.sum() + 1.0)
    own = freedom / (freedom + _POOLED_UNITS)
    correlation = own * _correlations(tally.scatter) + (1.0 - own) * pooled
    diagonal = np.arange(len(pooled))
    correlation[:, diagonal, diagonal] = 1.0
    # Rounded, so that the order of the rows does not reach the last digits of the draws.
    values, vectors = np.linalg.eigh(np.round(correlation, 7))

    variance = 1.0 / (information.T + _PRIOR_PRECISION)
    # Opposed features cancel each other's noise, but not the part that the prior fills in.
    from_prior = _PRIOR_PRECISION * variance.mean(axis=1, keepdims=True)
    values = np.maximum(values, values + from_prior * (1.0 - values))
    root = (vectors * np.sqrt(np.maximum(values, 0.0))[:, None]) @ vectors.transpose(0, 2, 1)
    root /= np.linalg.norm(root, axis=2, keepdims=True)
    mixing: Floats = root * np.sqrt(variance[:, :, None] / variance[:, None, :])
    return mixing
