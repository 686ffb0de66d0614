"""Convergence diagnostics: split R-hat and the effective sample size (ESS).

ArviZ computes the rank-normalised ones of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).
It is slow to import, so a first look uses batch means (Geyer, 1992). With B batches of the draws:

    ESS = the variance of the draws / (the variance of the batches' means / B)
"""

import numpy as np

from rankrl._base import Floats

_LARGEST_R_HAT, _LEAST_ESS = 1.01, 400  # As Vehtari et al. recommend

# Conventions. Batch means are rough, so each ESS has a margin over the least.
_BATCHES = 16  # In each chain
_SAFE_ESS = 800  # Above it, ArviZ is not asked.
_DOUBTFUL_ESS, _WANTED_ESS = 600, 1000  # Below the first, the chains run again for the second.
_DRAWS_FOR_A_RERUN = 2000  # Over all chains


def r_hat_and_ess(index: Floats) -> dict[str, Floats]:
    """Rank-normalised R-hat, and bulk and tail ESS, of each centred index (chain, draw, K)."""
    from arviz_stats.base import array_stats

    centred = np.moveaxis(index - index.mean(axis=2, keepdims=True), 2, 0)
    halves = centred
    if len(index) == 1:  # R-hat needs two chains.
        halves = centred[:, 0, : index.shape[1] // 2 * 2].reshape(len(centred), 2, -1)
    return {
        "r_hat": array_stats.rhat(halves),
        "ess_bulk": array_stats.ess(centred, method="bulk"),
        "ess_tail": array_stats.ess(centred, method="tail", prob=(0.05, 0.95)),
    }


def _rough_ess(index: Floats) -> float:
    """The lowest ESS by batch means. It is put lower if the chains' halves disagree."""
    chains, draws, treatments = index.shape
    length = draws // _BATCHES
    centred = (index - index.mean(axis=2, keepdims=True))[:, : length * _BATCHES]
    means = centred.reshape(chains * _BATCHES, length, treatments).mean(axis=1)
    halves = means.reshape(2 * chains, -1, treatments).mean(axis=1)
    # At the safe ESS, the halves may use up half of R-hat's margin.
    apart = halves.var(axis=0, ddof=1) / (_LARGEST_R_HAT - 1) / _SAFE_ESS
    errors = np.maximum(means.var(axis=0, ddof=1) / len(means), apart)
    return float((centred.var(axis=(0, 1)) / np.maximum(errors, 1e-300)).min())


def plainly_converged(index: Floats) -> bool:
    """Whether batch means put every ESS at twice what is needed. If so, ArviZ need not be asked.

    The chains' halves must agree too. Importing ArviZ takes longer than a usual ranking.
    """
    chains, draws, _ = index.shape
    if chains * draws < _SAFE_ESS or draws < 2 * _BATCHES:
        return False
    return _rough_ess(index) > _SAFE_ESS


def sweeps_needed(index: Floats) -> float:
    """How many times as long the chains should run. A short run was not meant to converge."""
    chains, draws, _ = index.shape
    if chains < 2 or chains * draws < _DRAWS_FOR_A_RERUN or draws < 2 * _BATCHES:
        return 1.0
    ess = max(_rough_ess(index), 1.0)
    return _WANTED_ESS / ess if ess < _DOUBTFUL_ESS else 1.0


def convergence_warning(r_hat: Floats, ess: Floats) -> str | None:
    if r_hat.max() <= _LARGEST_R_HAT and ess.min() >= _LEAST_ESS:
        return None
    return (
        f"The chains may not have converged: R-hat is up to {r_hat.max():.3f} (it should be at most"
        f" {_LARGEST_R_HAT}) and the ESS is down to {ess.min():.0f} (at least {_LEAST_ESS})."
        " Use more draws."
    )
