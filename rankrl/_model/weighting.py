"""Units that weigh the inverse of their propensity (docs/method.md)."""

import numpy as np

from rankrl._base import Floats, Ints
from rankrl._kernels import (
    BLOCK_TRIALS,
    BLOCK_WINS,
    INFLATION,
    PLACEMENTS,
    SQUARES,
    TRIALS,
    WINS,
    Column,
    Sums,
)
from rankrl._model.pairwise.curve import in_blocks


def effective_weights(propensities: Floats, treatment: Ints, treatments: int) -> Floats:
    """A treatment's add up to their effective number. A unit without a propensity weighs 1."""
    logged = propensities == propensities
    least = np.ones(treatments)
    np.minimum.at(least, treatment[logged], propensities[logged])
    inverses = np.where(logged, least[treatment] / propensities, 0.0)
    sums, squares = (np.bincount(treatment, inverses**x, treatments) for x in (1, 2))
    return np.where(logged, inverses * (sums / np.maximum(squares, 1.0))[treatment], 1.0)


class Sample:
    """One feature's sorted units. Each treatment's weights get a mean of 1."""

    def __init__(self, column: Column, weights: Floats, treatments: int) -> None:
        self._treatment, self._size = column.treatment, treatments
        self._units = np.maximum(self._by_treatment(np.ones(weights.size)), 1.0)
        self._weights = (
            weights * self._units[self._treatment] / self._by_treatment(weights)[self._treatment]
        )
        sizes = np.diff(column.block_ends, prepend=0)
        block = np.repeat(np.arange(sizes.size), sizes)
        self._block_size, self._end = sizes[block], column.block_ends[block]
        keys, scores = in_blocks(block, column.scores), column.scores
        self._beaten = keys.searchsorted(in_blocks(block, scores - column.tolerance))
        self._not_ahead = keys.searchsorted(in_blocks(block, scores + column.tolerance), "right")

    def _by_treatment(self, values: Floats) -> Floats:
        return np.bincount(self._treatment, values, self._size).astype(float)

    def _against(self, s: int) -> tuple[Floats, Floats]:
        """For each unit: the weight of s that it meets, and the part of that which it beats."""
        below = np.append(0.0, np.cumsum(self._weights * (self._treatment == s)))
        start = below[self._end - self._block_size]
        return below[self._end] - start, 0.5 * (
            below[self._beaten] + below[self._not_ahead]
        ) - start

    def reweigh(self, j: int, sums: Sums) -> Floats:
        """Replace the unweighted win shares, and give the placements. The trials stay."""
        (pairs, groups), weights, size = sums, self._weights, self._block_size
        of_block = weights / (size + 1)  # van Elteren's
        lead, residual = np.zeros((2, weights.size))
        for s in range(self._size):
            met, beaten = self._against(s)
            shares = self._by_treatment(of_block * beaten) / np.maximum(
                self._by_treatment(of_block * met), 1e-300
            )
            shares = np.round(shares, 12)
            pairs[WINS, j, :, s] = shares * pairs[TRIALS, j, :, s]
            pairs[BLOCK_WINS, j, :, s] = shares * pairs[BLOCK_TRIALS, j, :, s]
            lead += beaten - 0.5 * met
            residual += beaten - shares[self._treatment] * met
        scale = weights / np.sqrt(np.maximum(size**2 - 1.0, 1.0))
        means, residual = self._by_treatment(scale * lead) / self._units, scale * residual
        kish = np.maximum(self._by_treatment(weights**2) / self._units, 1.0)
        groups[PLACEMENTS, j], groups[INFLATION, j] = self._units * means, np.round(kish - 1, 10)
        groups[SQUARES, j] = self._units * means**2 + self._by_treatment(residual**2) / kish
        return np.asarray(means[self._treatment] + residual)
