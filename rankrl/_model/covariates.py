"""Correct the wins for chance differences in the units' baselines (docs/method.md)."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from rankrl._base import Bools, Floats, Ints, RankrlError, one_blas_thread
from rankrl._kernels import BLOCK_TRIALS, BLOCK_WINS, SELF_TRIALS, Cells, Likelihood, add_products
from rankrl._model.counts import Scores, Tally
from rankrl._model.fitting import laplacian, posterior_mode, win_chances

_LEAST_LEFT = 0.1
_RIDGE = 0.3


@dataclass(frozen=True)
class Baselines:
    offsets: Floats  # (M, K): what the covariates add to θ
    remaining: Floats  # (M,): the share of the variance that they do not explain
    left: Floats  # The same, with the slopes' own error

    def applied(self, likelihood: Likelihood) -> Likelihood:
        trials, won = likelihood
        theta = posterior_mode(likelihood, _RIDGE)
        moved = win_chances(theta - self.offsets) - win_chances(theta)
        won = won + np.round((trials * moved).sum(axis=2), 8)
        return Likelihood(trials / self.left[:, None, None], won / self.left[:, None])


@dataclass(frozen=True)
class Split:
    """Covariates, split into what goes with the treatment and what is left within blocks."""

    effects: Floats  # (Q, K)
    between: Floats  # (Q, N)
    within: Floats  # (Q, N)
    between_freedom: int
    freedom: int

    @classmethod
    def of(cls, ranks: Floats, scores: Scores, rows: Bools) -> Self:
        treatment, size, ranks = scores.treatment[rows], scores.treatments, ranks[:, rows]
        block = np.zeros_like(treatment) if scores.block is None else scores.block[rows]
        _, block, block_sizes = np.unique(block, return_inverse=True, return_counts=True)

        def within_blocks(values: Floats) -> Floats:
            return np.array([x - (np.bincount(block, x) / block_sizes)[block] for x in values])

        keys, units = np.unique(block * size + treatment, return_counts=True)
        cells, met = Cells(keys % size, np.bincount(keys // size).cumsum()), np.zeros((size, size))
        add_products(cells, units / np.sqrt(block_sizes[keys // size]), met)
        centred = within_blocks(ranks)
        sums = np.array([np.bincount(treatment, row, size) for row in centred])
        effects = sums @ np.linalg.pinv(laplacian(met), 1e-12, hermitian=True)
        between, tried = within_blocks(effects[:, treatment]), int(met.any(axis=1).sum())
        freedom = treatment.size - block_sizes.size - tried + 1
        return cls(effects, between, centred - between, tried - 1, freedom)


def _ranked(covariates: Floats) -> Floats:
    """Mid-ranks from -½ to ½. A gap gets 0, which keeps a randomised comparison fair."""
    ranks = np.zeros_like(covariates)
    for row, values in zip(ranks, covariates, strict=True):
        present = values == values
        _, place, counts = np.unique(values[present], return_inverse=True, return_counts=True)
        row[present] = (counts.cumsum() - 0.5 * counts)[place] / max(present.sum(), 1) - 0.5
    return ranks


def _whitener(values: Floats) -> Floats:
    """Turns the rows into orthonormal ones, without those that add nothing."""
    squares, axes = np.linalg.eigh(values @ values.T)
    kept = squares > 1e-12 * values.shape[1]
    whitener: Floats = (axes[:, kept] / np.sqrt(squares[kept])).T
    return whitener


def _mean_slope(tally: Tally, j: int) -> float:
    """How far the mean placement moves with θ: the mean of p(1 - p) over all pairs of units."""
    trials, own = tally.trials[j], tally.sums.groups[SELF_TRIALS, j].sum()
    fit = Likelihood(
        tally.sums.pairs[BLOCK_TRIALS, [j]], tally.sums.pairs[BLOCK_WINS, [j]].sum(axis=2)
    )
    chances = win_chances(posterior_mode(fit, _RIDGE))[0]
    met = trials.sum() + own
    size = met / tally.units[j].sum()
    slope = ((trials * chances * (1 - chances)).sum() + 0.25 * own) / met
    return float(slope * size / math.sqrt(size * size - 1))


def regress(scores: Scores, tally: Tally, residuals: Floats) -> Baselines:
    """Regress ``residuals`` (M, N) on the covariates' ranks, and take the fit out of them."""
    assert scores.covariates is not None
    ranks, features = _ranked(scores.covariates), len(residuals)
    offsets, left = np.zeros((features, scores.treatments)), np.ones(features)
    remaining = left.copy()
    with one_blas_thread():
        for j, residual in enumerate(residuals):
            rows = residual == residual
            split = Split.of(ranks, scores, rows)
            whitener = _whitener(split.within)
            count, spare = len(whitener), split.freedom - len(whitener)
            if count and spare < 2:
                raise RankrlError(
                    f"There are too few units to adjust for the covariates: they take {count} of"
                    f" the {split.freedom} degrees of freedom within treatments. Use fewer."
                )
            white = whitener @ split.within
            slopes, total = white @ residual[rows], residual[rows] @ residual[rows]
            explained = slopes @ slopes
            if explained <= 1e-12:
                continue
            noise = max(total - explained, 0.0) / spare
            trust = max(0.0, 1.0 - noise * count / explained)  # 1 - 1/F
            residual[rows] -= trust * slopes @ white
            offsets[j] = trust * slopes @ whitener @ split.effects / _mean_slope(tally, j)
            # Finney's (1946) allowance: the slopes' error counts as far as the treatments differ.
            apart = np.sum((whitener @ split.between) ** 2) / split.between_freedom
            remaining[j] = min(noise * split.freedom / total, 1.0)
            left[j] = max(remaining[j], _LEAST_LEFT) * (1.0 + trust * apart)
    return Baselines(np.round(offsets, 8), np.round(remaining, 8), np.round(left, 8))


def imbalance(scores: Scores, columns: Ints) -> float | None:
    """The p-value of a rank test that these covariates are alike in all treatments.

    None if they do not vary within blocks.
    """
    from scipy import special

    assert scores.covariates is not None
    covariates = scores.covariates[columns]
    rows = ~np.isnan(covariates[0])
    if not rows.any():
        return None
    split = Split.of(_ranked(covariates), scores, rows)
    whitener = _whitener(split.between + split.within)
    if not len(whitener):
        return None
    # Pillai's trace, as an F statistic
    count, groups = len(whitener), split.between_freedom
    most, trace = min(count, groups), np.sum((whitener @ split.between) ** 2)
    spare = most * (split.freedom - count + most)
    if spare < 1:
        return 1.0
    return float(special.betaincc(count * groups / 2, spare / 2, min(trace / most, 1.0)))
