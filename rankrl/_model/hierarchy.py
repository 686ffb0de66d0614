"""Each treatment's coefficients about shared ones, with variances that the data set."""

from typing import NamedTuple

import numpy as np
import scipy

from rankrl._base import Floats, Ints
from rankrl._model.counts import Scores

# Prior guesses of variances, in that of the noise, and the number of treatments that they weigh
_MAIN_EFFECT, _MAIN_WEIGHT = 0.38, 3.0
_INTERACTION, _INTERACTION_WEIGHT, _POOLED_WEIGHT = 0.1, 0.5, 6.0
_BEND, _BEND_WEIGHT = 0.01, 0.5  # Of all bends together
_SHARED = 4.0
POOLED_UNITS = 20.0  # The weight of all treatments in each one's noise
_ROUNDS, _LEAST_FREEDOM = 3, 2.0


class Variances(NamedTuple):
    effects: Floats  # (M, variable + 1): of the treatments' coefficients, over the noise's
    noise: Floats  # (M,)
    own_noise: Floats  # (M, K)


class Fit:
    """Sufficient statistics, and the posterior under given variances.

    ``variable`` is each column's. Those of -1 are bends, whose variance is their own.
    """

    def __init__(self, scores: Scores, rows: Floats, variable: Ints) -> None:
        self.rows, self._bends = rows, np.count_nonzero(variable < 0)
        self.variable = np.where(variable < 0, variable.max() + 1, variable)
        self.present = scores.values == scores.values
        self._counted = self.present * (1.0 if scores.weights is None else scores.weights)
        self.own = [np.flatnonzero(scores.treatment == k) for k in range(scores.treatments)]
        self.weigh(1.0)
        self.units = self.grams[:, :, 0, 0]

    def weigh(self, precisions: Floats | float) -> None:
        """(M, N): of each unit's noise, beside its treatment's."""
        self.weights, rows = self._counted * precisions, self.rows
        self.grams = np.array(
            [[(rows[i].T * w[i]) @ rows[i] for i in self.own] for w in self.weights]
        )

    def first_guess(self) -> Variances:
        effects = np.full((len(self.units), self.variable.max() + 1), _INTERACTION)
        effects[:, 0] = _MAIN_EFFECT
        if self._bends:
            effects[:, -1] = _BEND / self._bends
        return Variances(effects, np.ones(len(effects)), np.ones(self.units.shape))

    def refined(self, variances: Variances) -> Variances:
        for _ in range(_ROUNDS):
            self.solve(variances)
            variances = self._variances(variances)
        return variances

    def take(self, responses: Floats) -> None:
        weighted = self.weights * responses
        self.products = np.stack([weighted[:, i] @ self.rows[i] for i in self.own], axis=1)
        self.squares = np.array([(weighted * responses)[:, i].sum(axis=1) for i in self.own]).T

    def solve(self, variances: Variances) -> None:
        noise, eye = variances.noise[:, None], np.eye(self.variable.size)
        self.precisions = 1 / (noise * variances.effects[:, self.variable])
        prior = self.precisions[:, None, :, None] * eye
        self.inverses = np.linalg.inv(self.grams / variances.own_noise[..., None, None] + prior)
        self.inverses = 0.5 * (self.inverses + self.inverses.swapaxes(2, 3))
        self.means = (self.inverses @ self.products[..., None])[..., 0] / variances.own_noise[
            ..., None
        ]
        self._loadings = self.inverses * self.precisions[:, None, None, :]  # Of β_k on γ
        told = self.precisions[:, :, None] * (eye - self._loadings).sum(axis=1)
        self.shared_precision = 0.5 * (told + told.swapaxes(1, 2)) + eye / (
            _SHARED * noise[..., None]
        )
        self.pulls = self.precisions * self.means.sum(axis=1)
        self._shared_covariance = np.linalg.inv(self.shared_precision)
        self._shared = self._shared_covariance @ self.pulls[..., None]
        self.slopes = self.means + (self._loadings @ self._shared[:, None])[..., 0]

    def _variances(self, old: Variances) -> Variances:
        """MacKay's update: squares over the degrees of freedom that the data settle."""
        away = self._loadings - np.eye(self.variable.size)
        spread = np.einsum("mkaa->mka", self.inverses) + (
            (away @ self._shared_covariance[:, None]) * away
        ).sum(axis=3)
        settled = (1 - spread * self.precisions[:, None]).clip(0)
        squares = ((self.slopes - self._shared.swapaxes(1, 2)) ** 2).sum(axis=1) / old.noise[
            :, None
        ]
        sums, counts = (
            np.array([np.bincount(self.variable, x) for x in y])
            for y in (squares, settled.sum(axis=1))
        )
        self._settled = counts
        straight = slice(1, sums.shape[1] - bool(self._bends))
        guess = _INTERACTION / max(straight.stop - 1, 1)
        pooled = (sums[:, straight].sum() + _INTERACTION_WEIGHT * guess) / (
            counts[:, straight].sum() + _INTERACTION_WEIGHT
        )
        effects = (sums + _POOLED_WEIGHT * pooled) / (counts + _POOLED_WEIGHT)
        effects[:, 0] = (sums[:, 0] + _MAIN_WEIGHT * _MAIN_EFFECT) / (counts[:, 0] + _MAIN_WEIGHT)
        if self._bends:
            told = sums[:, -1] + _BEND_WEIGHT * _BEND / self._bends
            effects[:, -1] = told / (counts[:, -1] + _BEND_WEIGHT)

        fitted = (self.grams @ self.slopes[..., None])[..., 0]
        left = (self.squares - (self.slopes * (2 * self.products - fitted)).sum(axis=2)).clip(0)
        spent = (self._covariances() * self.grams).sum(axis=(2, 3)) / old.own_noise
        freedom = (self.units - spent).clip(0)
        # The responses have variance 1.
        noise = (left.sum(axis=1) + 2.0) / (freedom.sum(axis=1) + 2.0)
        own = (left + POOLED_UNITS * noise[:, None]) / (freedom + POOLED_UNITS)
        return Variances(effects, noise, own)

    def plausible(self, fitted: Variances, level: float, random: np.random.Generator) -> Variances:
        """A draw of the effects' variances, each by the degrees of freedom that settled it.

        ``level`` is the quantile of what the interactions have in common.
        """
        freedom = self._settled + _POOLED_WEIGHT
        factors = freedom / random.chisquare(freedom)
        common = self._settled[:, 1:].sum() + _LEAST_FREEDOM
        factors[:, 1:] *= common / scipy.special.chdtri(common, level)
        return fitted._replace(effects=fitted.effects * factors)

    def predicted(self) -> Floats:
        found = np.empty(self.present.shape)
        for k, i in enumerate(self.own):
            found[:, i] = self.slopes[:, k] @ self.rows[i].T
        return found

    def _covariances(self) -> Floats:
        shared = self._loadings @ self._shared_covariance[:, None] @ self._loadings.swapaxes(2, 3)
        return np.asarray(self.inverses + shared)

    def leverages(self, variances: Variances) -> Floats:
        """(M, N): how far each unit pulls the fit towards itself."""
        found, covariances = np.empty(self.present.shape), self._covariances()
        for k, i in enumerate(self.own):
            for j, covariance in enumerate(covariances[:, k]):
                spread = ((self.rows[i] @ covariance) * self.rows[i]).sum(axis=1)
                found[j, i] = spread / variances.own_noise[j, k]
        return np.asarray(found * self.weights)
