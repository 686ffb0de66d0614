"""Candidate policies, ranked from one log whose units they share (docs/method.md)."""

from dataclasses import replace

import numpy as np
import scipy

from rankrl._base import Floats, one_blas_thread
from rankrl._kernels import TRIALS, UNITS, WINS, Likelihood, Sums
from rankrl._model.chains import Sampling
from rankrl._model.counts import Tally
from rankrl._model.fitting import laplacian, posterior_mode, win_chances
from rankrl._model.posterior import Draws

_RIDGE = 0.01  # Keeps the gap finite where one policy always wins.


def _on_one_feature(
    scores: Floats, tolerance: float, weights: Floats
) -> tuple[Floats, Floats, Floats]:
    """The win shares, θ, and each unit's influence on θ. ``weights`` (P, N) add up to 1."""
    order = np.argsort(scores, kind="stable")
    below = np.pad(weights[:, order].cumsum(axis=1), [(0, 0), (1, 0)])
    ends = (
        scores[order].searchsorted(scores - tolerance),
        scores[order].searchsorted(scores + tolerance, "right"),
    )
    # (P, N): the share of each that a unit beats
    beaten = 0.5 * (below[:, ends[0]] + below[:, ends[1]])
    shares, others = weights @ beaten.T, 1 - np.eye(len(weights))
    ridge = _RIDGE / (1 / (weights**2).sum(axis=1)).min()
    theta = posterior_mode(
        Likelihood(others[None], (shares * others).sum(axis=1)[None]), ridge, 1e-9
    )
    chances = win_chances(theta)[0]
    # A unit moves a policy's wins as one of its own, and as one of its opponents'.
    as_own = weights * (beaten.sum(axis=0) - shares.sum(axis=1, keepdims=True))
    as_opponent = beaten * weights.sum(axis=0) - shares.T @ weights
    information = laplacian(others * chances * (1 - chances)) + ridge * np.eye(len(weights))
    heaviest = weights.max(axis=0).clip(max=0.75)  # It has pulled the mean towards itself.
    return (
        shares * others,
        theta[0],
        np.linalg.solve(information, as_own - as_opponent) / (1 - heaviest),
    )


def rank_off_policy(
    scores: Floats, tolerances: Floats, weights: Floats, importances: Floats, sampling: Sampling
) -> tuple[Tally, Draws]:
    """``weights`` (P, N) is a unit's inverse propensity where the policy agrees with the log."""
    (features, units), size = scores.shape, len(weights)
    tally, means = Tally(Sums.zeros(features, size)), np.empty((size, features))
    influences, (floors, sizes) = np.zeros((size, features, units)), np.empty((2, size, features))
    random = np.random.default_rng(sampling.stream())
    shape = sampling.chains, sampling.draws or 2000
    with one_blas_thread():
        for j, row in enumerate(scores):
            own = weights[:, row == row] / weights[:, row == row].sum(axis=1, keepdims=True)
            shares, means[:, j], influences[:, j, row == row] = _on_one_feature(
                row[row == row], tolerances[j], own
            )
            tally.sums.groups[UNITS, j] = matched = np.count_nonzero(own, axis=1)
            tally.sums.pairs[TRIALS, j] = np.outer(matched, matched) * (1 - np.eye(size))
            tally.sums.pairs[WINS, j] = shares * tally.trials[j]
            sizes[:, j] = 1 / (own**2).sum(axis=1)
            # One imagined unit, where it differs from the nearest: equal values prove little.
            apart = np.array([0.5 * np.abs(own - x).sum(axis=1) for x in own]) + 2 * np.eye(size)
            floors[:, j] = np.sqrt(apart.min(axis=1)) / sizes[:, j] + 1e-9
        flat = influences.reshape(size * features, units)
        values, vectors = np.linalg.eigh(np.round(flat @ flat.T, 14))
        root = (vectors * np.sqrt(values.clip(0))) @ vectors.T
        errors = (random.standard_normal((*shape, len(root))) @ root).reshape(
            *shape, size, features
        )
    errors += floors * random.standard_normal(errors.shape)
    freedom = max(float(np.median(sizes)), 3.0)  # Student's tails
    theta = means + errors * np.sqrt(freedom / random.chisquare(freedom, (*shape, 1, 1)))
    return tally, Draws.anchored(theta, importances)


def unsupported(draws: Draws, shares: Floats, importances: Floats, sampling: Sampling) -> Draws:
    """In ``shares`` (K,) of the units, a policy may win any share of its comparisons."""
    if not shares.any():
        return draws
    theta, size = draws.sub_index, shares.size
    rivals = (theta.sum(axis=2, keepdims=True) - theta) / (size - 1)
    # One chance for all features, since nothing shows that they would cancel
    there = np.random.default_rng(sampling.stream().spawn(1)[0]).random((*theta.shape[:3], 1))
    won = scipy.special.expit(theta - rivals)
    won = (won + shares[:, None] * (there - won)).clip(1e-9, 1 - 1e-9)
    moved = np.where(shares[:, None] > 0, rivals + scipy.special.logit(won), theta)
    return replace(Draws.anchored(moved, importances), _members=draws._members)
