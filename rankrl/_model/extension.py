"""Draws at doses and combinations that are not among the treatments."""

import numpy as np

from rankrl._base import Floats, Ints, one_blas_thread
from rankrl._kernels import JOINED
from rankrl._model.gaussian_process import GaussianProcess

_EDGES = 4  # The places in its gap at which a cliff may lie


def extend(gp: GaussianProcess, members: Ints, theta: Floats, others: Floats, seed: int) -> Floats:
    """From draws of ``theta`` (draw, K, M) to those of their sum at the points ``others``.

    This is ordinary kriging under each draw's own ``members``, so the draws' zero does not matter.
    The features that share a covariance are extended together.
    """
    size, random = theta.shape[1], np.random.default_rng([seed, 1])
    held = np.where(members[:, 1:] == JOINED, members[:, :1], members[:, 1:])
    cliffs = np.array([member.cliff is not None for member in gp.kernels])
    cases = held * _EDGES + cliffs[held] * random.integers(_EDGES, size=(len(held), 1))
    extended = np.zeros((len(theta), len(others)))
    with one_blas_thread():
        for case in np.unique(cases).tolist():
            member, edge = gp.kernels[case // _EDGES], (case % _EDGES + 0.5) / _EDGES
            joint = gp.covariance(member, others, edge)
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
