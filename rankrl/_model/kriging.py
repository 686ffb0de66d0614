"""Ordinary kriging (Cressie, 1993): draws at doses and combinations that are not treatments.

Each draw of θ is extended under its own kernel. With the covariance C of the treatments (t) and of
the other points (o), and both centred on the treatments' mean m:

    θ_o ~ Normal(m + C_ot·C_tt⁻¹·(θ_t − m), τ²·(C_oo − C_ot·C_tt⁻¹·C_to))

τ² is estimated from the draw itself, as (θ_t − m)′·C_tt⁻¹·(θ_t − m)/(K − 1).
"""

import numpy as np

from rankrl._base import Floats, Ints, one_blas_thread
from rankrl._kernels import JOINED
from rankrl._model.gaussian_process import GaussianProcess

_EDGES = 4  # A limit: the places in its gap at which a cliff may lie


def extend(gp: GaussianProcess, kernels: Ints, theta: Floats, others: Floats, seed: int) -> Floats:
    """From draws of ``theta`` (draw, K, M) to those of their sum at the points ``others``.

    ``kernels`` (draw, 1 + M) has each draw's shared kernel, and then each feature's own or JOINED.
    The features that share a kernel are extended together. The draws' zero does not matter.
    """
    size, random = theta.shape[1], np.random.default_rng([seed, 1])
    held = np.where(kernels[:, 1:] == JOINED, kernels[:, :1], kernels[:, 1:])
    cliffs = np.array([kernel.cliff is not None for kernel in gp.kernels])
    cases = held * _EDGES + cliffs[held] * random.integers(_EDGES, size=(len(held), 1))
    extended = np.zeros((len(theta), len(others)))
    with one_blas_thread():
        for case in np.unique(cases).tolist():
            kernel, edge = gp.kernels[case // _EDGES], (case % _EDGES + 0.5) / _EDGES
            joint = gp.covariance(kernel, others, edge)
            joint -= joint[:size].mean(axis=0)
            joint -= joint[:, :size].mean(axis=1, keepdims=True)
            inverse = np.linalg.inv(joint[:size, :size] + 1 / size)
            weights = joint[size:, :size] @ inverse
            left = joint[size:, size:] - weights @ joint[:size, size:]
            root = np.linalg.cholesky(0.5 * (left + left.T) + 1e-8 * np.eye(len(others)))
            rows = np.flatnonzero((cases == case).any(axis=1))
            own = np.einsum("dkm,dm->dk", theta[rows], cases[rows] == case)
            level = own.mean(axis=1, keepdims=True)
            own -= level
            scale = np.sqrt(((own @ inverse) * own).sum(axis=1, keepdims=True) / (size - 1))
            noise = random.standard_normal((len(own), len(others))) @ root.T
            extended[rows] += level + own @ weights.T + scale * noise
    return extended
