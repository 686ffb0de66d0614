"""Blocks as a sample: how far they disagree, and what the data are then worth (docs/method.md).

The *likeness* of the units in a cell runs from 0, where they are independent, to 1, where the cell
is worth no more than one unit. The variance of the cell's wins grows by a factor, its *excess*.
"""

from functools import cached_property

import numpy as np

from rankrl._base import Floats
from rankrl._kernels import BLOCK_TRIALS, Likelihood, add_products
from rankrl._model.blocks import BlockTable
from rankrl._model.corrections import Stretch, widening
from rankrl._model.correlation import correlations_in
from rankrl._model.counts import Tally
from rankrl._model.fitting import feasible, laplacian

_STEPS = 40
_NO_DISAGREEMENT = 0.2  # Its prior probability
_FEW_UPSETS, _FEW_REVERSALS = 0.15, 0.3
_STRETCHES = 400
_POOLED_BLOCKS = 3.0  # The weight of all treatments in each one's excess


class Disagreement:
    def __init__(
        self,
        table: BlockTable,
        tally: Tally,
        likelihood: Likelihood,
        left: Floats,
        strata: list[Floats],
    ) -> None:
        """``left`` (M,) is the share of the variance that covariates leave.

        ``strata`` are sets of contrasts (count, K) on which blocks may disagree as a whole.
        """
        self._table, self._likelihood, self._strata = table, likelihood, strata
        self._pooled = pooled = np.maximum(tally.sums.pairs[BLOCK_TRIALS], 1e-300)
        units, treatment, chances = table.units, table.cells.treatment, table.chances
        weight = 3.0 * units / (table.block_size + 1.0)
        binomial = chances * (1.0 - chances) * pooled / np.maximum(likelihood.trials, 1e-300)
        variance = weight * table.over_opponents(binomial * (likelihood.trials > 0))
        self._variance = variance
        self._surplus = (
            3.0 * (table.beaten - units * table.expected_lead) / (table.block_size + 1.0)
        )

        present = np.maximum(table.in_block(units > 0), 2.0)
        trials = weight * (table.block_size - units)
        most = np.maximum(trials * (present + 1) / (3.0 * (present - 1)), 1.0)
        self._most = 1.0 + (most - 1.0) / np.minimum(left, 1.0)[:, None]
        self._share = variance / np.maximum(table.in_treatment(variance), 1e-300)[:, treatment]
        shares = tally.wins / np.maximum(tally.trials, 1e-300)
        mixed = table.over_opponents(shares * (1.0 - shares))
        # A block's cells add up to zero. And where there are no upsets, that the blocks have the
        # same wins does not show that they agree.
        free = (1.0 - 1.0 / present) * ((self._share < 1 - 1e-9) & (variance > 0))
        self._counts = free * -np.expm1(-weight * mixed / (present - 1) / _FEW_UPSETS)
        # The blocks that would have gone the other way, if each went all one way
        self._reversals = (free * mixed / np.maximum(table.block_size - units, 1.0)).sum(axis=1)
        self._standard = self._surplus / np.sqrt(np.maximum(variance, 1e-300))

    @property
    def p_value(self) -> float:
        """Of the feature or stratum whose blocks scatter most, allowing for their number."""
        from scipy import special

        replicated = self._counts * (self._most > 1 + 1e-9)
        squares = (replicated * self._standard**2).sum(axis=1)
        freedom = (replicated * (1.0 - self._share)).sum(axis=1)
        for contrasts in self._strata if replicated.any() else ():
            ratio, count = self._stratum(contrasts, np.ones_like(replicated))
            squares, freedom = np.append(squares, ratio * count), np.append(freedom, count)
        tested = freedom > 0.1
        chances = special.chdtrc(freedom[tested], squares[tested])
        return float(min(1.0, chances.min(initial=1.0) * max(tested.sum(), 1)))

    def _stratum(self, contrasts: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """By feature: the blocks' scatter over what ``weights`` allow for, and its freedom."""
        table, trials = self._table, self._likelihood.trials
        binomial = table.chances * (1.0 - table.chances) * self._pooled / np.maximum(trials, 1e-300)
        weight = 3.0 * table.units / (table.block_size + 1.0)
        squares, expected, freedom = np.zeros((3, len(trials)))
        for contrast in contrasts:
            gaps = 0.5 * np.subtract.outer(contrast, contrast) ** 2
            chance = table.by_block(
                weights * weight * table.over_opponents(binomial * (trials > 0) * gaps)
            )
            found = table.by_block(weights * self._surplus * contrast[table.cells.treatment])
            total = np.maximum(chance.sum(axis=1), 1e-300)
            evenness = ((chance / total[:, None]) ** 2).sum(axis=1).clip(1e-9)
            squares += (found**2).sum(axis=1)
            expected += total * (1.0 - evenness)
            freedom += (1.0 / evenness - 1.0) * (total > 1e-9)
        return squares / np.maximum(expected, 1e-9), freedom

    @cached_property
    def _posterior(self) -> tuple[Floats, Floats, Floats]:
        """On a grid, for each feature: the likeness, the typical excess, and its probability."""
        weights = self._variance / np.maximum(self._variance.sum(axis=1, keepdims=True), 1e-300)
        most = np.maximum((weights * self._most).sum(axis=1, keepdims=True), 1 + 1e-9)
        excess = most ** np.append(0.0, (np.arange(_STEPS) + 0.5) / _STEPS)
        likeness = (excess - 1.0) / (most - 1.0)
        log_chances = np.zeros_like(excess)
        for i, column in enumerate(likeness.T):
            own = 1.0 + (self._most - 1.0) * column[:, None]
            # A cell is measured against a mean to which all of its treatment's cells add error.
            of_mean = self._table.in_treatment(self._share * own)[:, self._table.cells.treatment]
            free = np.maximum(1.0 - self._share, 1e-9)
            expected = np.maximum((own * (1 - 2 * self._share) + self._share * of_mean) / free, 1.0)
            terms = free * np.log(expected) + self._standard**2 / expected
            log_chances[:, i] = -0.5 * (self._counts * terms).sum(axis=1)
        chances = np.exp(log_chances - log_chances.max(axis=1, keepdims=True))
        chances *= np.append(_NO_DISAGREEMENT, np.full(_STEPS, (1 - _NO_DISAGREEMENT) / _STEPS))
        return likeness, excess, chances / chances.sum(axis=1, keepdims=True)

    @cached_property
    def _excess(self) -> Floats:
        """(M,): one over the posterior mean of its inverse, or more if the wins are lopsided.

        A few lopsided blocks look alike at any likeness, so each then counts as one comparison.
        """
        _, excess, chances = self._posterior
        doubt = np.exp(-((self._reversals / _FEW_REVERSALS) ** 2))
        estimate: Floats = (chances / excess).sum(axis=1) ** (doubt - 1) * excess[:, -1] ** doubt
        return estimate

    @cached_property
    def _cell_weights(self) -> Floats:
        """One over the excess of the cell's block."""
        likeness, excess, _ = self._posterior
        found = [np.interp(*row) for row in zip(self._excess, excess, likeness, strict=True)]
        table, used = self._table, self._table.units > 0
        most = table.in_block(used * self._most) / np.maximum(table.in_block(used), 1.0)
        weights: Floats = 1.0 / (1.0 + np.maximum(most - 1.0, 0.0) * np.array(found)[:, None])
        return weights

    def applied(self) -> Likelihood:
        """The likelihood with each block's trials divided by its excess."""
        table, weights, (trials, won) = self._table, self._cell_weights, self._likelihood
        kept = np.zeros_like(trials)
        for j, row in enumerate(table.units * np.sqrt(3.0 * weights / (table.block_size + 1.0))):
            add_products(table.cells, row, kept[j])
        fewer = trials * kept / self._pooled
        # The surplus of wins over the fit, with the weight of each block that has made it
        treatment, total = table.cells.treatment, np.maximum(trials.sum(axis=2), 1e-300)
        mean_weight, gain = fewer.sum(axis=2) / total, total / self._pooled.sum(axis=2)
        surplus = mean_weight * (won - (trials * table.chances).sum(axis=2))
        surplus += gain * table.in_treatment((weights - mean_weight[:, treatment]) * self._surplus)
        return Likelihood(fewer, feasible(fewer, (fewer * table.chances).sum(axis=2) + surplus))

    def stretches(self, information: Floats) -> list[Stretch]:
        """The excess is uncertain, which gives the tails of Student's t. It may be larger in a
        stratum. ``information`` (M, K, K) is each pair's.
        """
        from scipy import special

        _, excess, chances = self._posterior
        levels, size = (np.arange(_STRETCHES) + 0.5) / _STRETCHES, information.shape[1]
        places = [row.cumsum().searchsorted(levels).clip(max=_STEPS) for row in chances]
        ratios = np.take_along_axis(excess, np.array(places), axis=1).T
        ratios *= (chances / excess).sum(axis=1)
        common = widening(information.sum(axis=(1, 2)) / (size - 1), ratios)
        found = [Stretch(None, common)]
        for contrasts in self._strata:
            ratio, freedom = self._stratum(contrasts, self._cell_weights)
            freedom = np.maximum(freedom, 1.0)
            ratios = ratio * freedom / special.chdtri(freedom, levels[:, None])
            data = np.einsum("ck,mkl,cl->m", contrasts, laplacian(information), contrasts)
            own = widening(data / len(contrasts), ratios)
            found.append(Stretch(contrasts, np.maximum(own / common, 1.0)))
        return found

    @property
    def unevenness(self) -> Floats:
        """(M, K): each treatment's excess over that of all, since one may be erratic."""
        counts, table = self._counts * (self._most > 1 + 1e-9), self._table
        squares = table.in_treatment(counts * self._standard**2 * self._cell_weights)
        freedom = table.in_treatment(counts * (1.0 - self._share))
        pooled = np.maximum(squares.sum(axis=1) / np.maximum(freedom.sum(axis=1), 1e-9), 1.0)
        ratios = (squares / pooled[:, None] + _POOLED_BLOCKS) / (freedom + _POOLED_BLOCKS)
        # A few blocks are weak evidence that a treatment is steady.
        floored: Floats = np.maximum(ratios, self._excess[:, None] ** -0.25)
        return floored

    def correlations(self, of_units: Floats) -> Floats:
        """``of_units`` (K, M, M), moved towards the cells' as far as the blocks cause the error."""
        weighted = self._standard * np.sqrt(self._counts * self._cell_weights)
        freedom = (self._counts * (1.0 - self._share)).sum(axis=1).mean()
        share = float(1.0 - (1.0 / self._excess).mean()) * freedom / (freedom + 1.0)
        of_cells = correlations_in(np.einsum("jc,lc->jl", weighted, weighted))
        blended: Floats = (1.0 - share) * of_units + share * of_cells
        return blended
