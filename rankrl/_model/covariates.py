"""Correct the wins for chance differences in the units' baselines (docs/method.md)."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from rankrl._base import Bools, Floats, Ints, RankrlError, one_blas_thread
from rankrl._kernels import BLOCK_TRIALS, BLOCK_WINS, SELF_TRIALS, Cells, Likelihood, add_products
from rankrl._model.counts import Scores, Tally
from rankrl._model.fitting import feasible, laplacian, posterior_mode, win_chances

_LEAST_LEFT = 0.1
_RIDGE = 0.3
_POOLED_UNITS = 8.0  # The weight of all treatments in what is left of each one's variance
_BEYOND_CHANCE = 4.0


@dataclass(frozen=True)
class Baselines:
    offsets: Floats  # (M, K): what the covariates add to θ
    remaining: Floats  # (M,): the share of the variance that they do not explain
    left: Floats  # The same, with the slopes' own error
    unevenness: Floats  # (M, K): what is left in each treatment, over that in all

    def applied(self, likelihood: Likelihood) -> Likelihood:
        trials, won = likelihood
        theta = posterior_mode(likelihood, _RIDGE)
        chances, left = win_chances(theta), self.left[:, None, None]
        # A pair that hardly overlaps is settled in the tails, of which a slope explains less.
        more = trials / np.maximum(left, left + (1 - left) * (2 * chances - 1) ** 4).round(8)
        gain = more.sum(axis=2) / np.maximum(trials.sum(axis=2), 1e-300)
        surplus = gain * (won - (trials * chances).sum(axis=2))
        won = (more * win_chances(theta - self.offsets)).sum(axis=2) + surplus
        return Likelihood(more, feasible(more, np.round(won, 8)))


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
    remaining, unevenness = left.copy(), np.ones_like(offsets)
    with one_blas_thread():
        for j, residual in enumerate(residuals):
            rows = residual == residual
            split = Split.of(ranks, scores, rows)
            whitener = _whitener(split.within)
            count, spare = len(whitener), split.freedom - len(whitener)
            if count and spare < 2:
                raise RankrlError(
                    f"There are too few units to adjust for the covariates: they take {count} of"
                    f" the {split.freedom} degrees of freedom within treatments. Use fewer.",
                    options=["covariates"],
                )
            white = whitener @ split.within
            slopes, total = white @ residual[rows], residual[rows] @ residual[rows]
            explained = slopes @ slopes
            if explained <= 1e-12:
                continue
            noise = max(total - explained, 0.0) / spare
            # Finney's (1946) allowance: the slopes' error counts as far as the treatments differ.
            apart = np.sum((whitener @ split.between) ** 2) / split.between_freedom
            # Shrink by 1 - 1/F, unless they differ so much that the bias would cost more.
            lopsided = 1.0 - _BEYOND_CHANCE * count / spare / max(apart, 1e-300)
            trust = max(0.0, 1.0 - noise * count / explained, lopsided)
            before, after = residual[rows], residual[rows] - trust * slopes @ white
            residual[rows] = after
            offsets[j] = trust * slopes @ whitener @ split.effects / _mean_slope(tally, j)
            remaining[j] = min(noise * split.freedom / total, 1.0)
            estimated = (1.0 + trust * apart) * (1.0 + 2.0 * trust / (spare + 1))
            left[j] = max(remaining[j], _LEAST_LEFT) * estimated
            unevenness[j] = _unevenness(before, after, scores.treatment[rows], scores.treatments)
    return Baselines(*(np.round(x, 8) for x in (offsets, remaining, left, unevenness)))


def _unevenness(before: Floats, after: Floats, treatment: Ints, size: int) -> Floats:
    """A baseline may predict well under one treatment, and hardly under another."""
    freedom = np.maximum(np.bincount(treatment, minlength=size) - 1.0, 0.0)
    old, new = (np.bincount(treatment, x * x, size) for x in (before, after))
    pooled = max(new.sum() / old.sum(), _LEAST_LEFT)
    own = np.where(old > 1e-12, new / np.maximum(old, 1e-12), 1.0).clip(_LEAST_LEFT, 2.0)
    ratios: Floats = (freedom * own / pooled + _POOLED_UNITS) / (freedom + _POOLED_UNITS)
    return ratios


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
