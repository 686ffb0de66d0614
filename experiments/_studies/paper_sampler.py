"""The paper's sampler to the letter, for comparison. It does not sample the paper's posterior.

The paper leaves the proposals' widths open. For w it names a Dirichlet random walk, taken here
as Dirichlet(c·w + α) around the current weights.
"""

import math

import numba
import numpy as np

from rankrl._base import Floats

_U, _ALPHA = 10.0, 1.0
_STEP, _CONCENTRATION = 0.3, 300.0


@numba.njit  # type: ignore[untyped-decorator]
def _log_likelihood(wins: Floats, d: Floats, w: Floats) -> float:
    total = 0.0
    for j in range(w.shape[1]):
        for r in range(d.size):
            for s in range(r + 1, d.size):
                gap = d[r] * w[r, j] - d[s] * w[s, j]
                total -= (wins[j, r, s] + wins[j, s, r]) * math.log1p(math.exp(-gap))
                total -= wins[j, s, r] * gap
    return total


@numba.njit  # type: ignore[untyped-decorator]
def _log_mass(centre: float, bound: float) -> float:
    """Of a normal proposal, within (0, bound)."""
    width = _STEP * math.sqrt(2.0)
    return math.log(math.erf((bound - centre) / width) + math.erf(centre / width))


@numba.njit  # type: ignore[untyped-decorator]
def _log_proposal(to: Floats, start: Floats) -> float:
    total = 0.0
    for j in range(to.size):
        shape = _CONCENTRATION * start[j] + _ALPHA
        total += (shape - 1.0) * math.log(to[j]) - math.lgamma(shape)
    return total


@numba.njit  # type: ignore[untyped-decorator]
def _run(
    wins: Floats, random: np.random.Generator, shift: bool, indexes: Floats, weights: Floats
) -> None:
    treatments, features = weights.shape
    bound = _U * features
    d, w = np.full(treatments, 0.5 * bound), np.full((treatments, features), 1.0 / features)
    current = _log_likelihood(wins, d, w)
    for i in range(len(indexes)):
        for k in range(treatments):
            proposal = d.copy()
            proposal[k] = -1.0
            while not 0.0 < proposal[k] < bound:
                proposal[k] = d[k] + _STEP * random.standard_normal()
            correction = _log_mass(d[k], bound) - _log_mass(proposal[k], bound)
            if shift:
                proposal -= proposal.min()
            proposed = _log_likelihood(wins, proposal, w)
            if random.random() < math.exp(proposed - current + correction):
                d, current = proposal, proposed
        for k in range(treatments if features > 1 else 0):
            moved = w.copy()
            for j in range(features):
                moved[k, j] = random.standard_gamma(_CONCENTRATION * w[k, j] + _ALPHA)
            moved[k] /= moved[k].sum()
            correction = _log_proposal(w[k], moved[k]) - _log_proposal(moved[k], w[k])
            proposed = _log_likelihood(wins, d, moved)
            if random.random() < math.exp(proposed - current + correction):
                w, current = moved, proposed
        for k in range(treatments):
            indexes[i, k] = d[k]
            for j in range(features):
                weights[k, j] += w[k, j] / len(indexes)


def sample(wins: Floats, draws: int, seed: int, shift: bool = True) -> tuple[Floats, Floats]:
    """Draws of d (draw, K) and the mean of w (K, M), with no burn-in, as in the paper.

    Without the ``shift`` of min(d) to 0 inside the chain, it is exact.
    """
    indexes, weights = np.empty((draws, wins.shape[1])), np.zeros(wins.shape[1::-1])
    _run(wins, np.random.default_rng(seed), shift, indexes, weights)
    return indexes, weights
