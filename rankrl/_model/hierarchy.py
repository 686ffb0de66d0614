"""An empirical-Bayes hierarchical linear model, with random coefficients for the treatments.

On each feature, unit i of treatment k has a response z_i, a row x_i and a weight w_i:

    z_i = x_i·β_k + ε_i,         ε_i ~ Normal(0, σ_k² / w_i)
    β_kd ~ Normal(γ_d, σ² τ_v²), for each column d of the variable v
    γ_d ~ Normal(0, 4σ²),        which all treatments share

σ² is the pooled noise. Given the variances, the posterior is Gaussian (Lindley and Smith 1972,
"Bayes estimates for the linear model"). They are set by MacKay's evidence updates (1992, "Bayesian
interpolation"), here with a prior guess τ₀² that has ν degrees of freedom:

    τ_v² ← (Σ_kd E[β_kd − γ_d]² / σ² + ν τ₀²) / (Σ_kd g_kd + ν)
    g_kd = 1 − Var[β_kd − γ_d] / (σ² τ_v²),   the share of a coefficient that the data determine
"""

from typing import NamedTuple

import numpy as np
import scipy

from rankrl._base import Floats, Ints
from rankrl._model.counts import Scores

# No study records their choice. Study `contexts` checks the coverage that they give together,
# and the benchmark suites labels.toml and vectors.toml check the regret.
# Each pair is a prior guess τ₀² and its degrees of freedom ν.
_MAIN_EFFECT, _MAIN_WEIGHT = 0.38, 3.0  # About the variance ½ that `rank` expects of log-odds
_INTERACTION, _INTERACTION_WEIGHT = 0.1, 0.5  # Of treatment × context, over all variables
_SPLINE, _SPLINE_WEIGHT = 0.01, 0.5  # Over all spline columns, so treatments nearly share a curve
_POOLED_WEIGHT = 6.0  # The ν of the pooled interaction in each variable's own
_SHARED = 4.0  # The prior variance of γ, in that of the noise
_NOISE_WEIGHT = 2.0  # The ν of the guess σ² = 1, which is the responses' whole variance
POOLED_UNITS = 20.0  # The ν of the pooled noise σ² in each treatment's σ_k²
_ROUNDS = 3  # Evidence updates in one refinement
_LEAST_FREEDOM = 2.0  # Of the interactions' common scale, where the data determine nothing


class Variances(NamedTuple):
    effects: Floats  # (M, variable + 1): τ², the main effect's first
    noise: Floats  # (M,): σ²
    own_noise: Floats  # (M, K): σ_k²


class Fit:
    """Sufficient statistics, and the posterior under given variances.

    ``variable`` is each column's. Those of -1, the splines and the indicators of gaps, have one τ².
    """

    def __init__(self, scores: Scores, rows: Floats, variable: Ints) -> None:
        self.rows, self._splines = rows, np.count_nonzero(variable < 0)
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
        if self._splines:
            effects[:, -1] = _SPLINE / self._splines
        return Variances(effects, np.ones(len(effects)), np.ones(self.units.shape))

    def refined(self, variances: Variances) -> Variances:
        for _ in range(_ROUNDS):
            self.solve(variances)
            variances = Variances(self._effects(variances), *self._noise(variances))
        return variances

    def take(self, responses: Floats) -> None:
        """The sufficient statistics of these responses (M, N), under the present weights."""
        weighted = self.weights * responses
        self.products = np.stack([weighted[:, i] @ self.rows[i] for i in self.own], axis=1)
        self.squares = np.array([(weighted * responses)[:, i].sum(axis=1) for i in self.own]).T

    def solve(self, variances: Variances) -> None:
        """The posterior of each β_k given γ, then that of γ, and then each β_k's mean."""
        noise, eye = variances.noise[:, None], np.eye(self.variable.size)
        own_noise = variances.own_noise[..., None]
        self.precisions = 1 / (noise * variances.effects[:, self.variable])
        prior = self.precisions[:, None, :, None] * eye
        self.inverses = np.linalg.inv(self.grams / own_noise[..., None] + prior)
        self.inverses = 0.5 * (self.inverses + self.inverses.swapaxes(2, 3))
        self.means = (self.inverses @ self.products[..., None])[..., 0] / own_noise
        self._loadings = self.inverses * self.precisions[:, None, None, :]  # Of β_k on γ
        told = self.precisions[:, :, None] * (eye - self._loadings).sum(axis=1)
        vague = eye / (_SHARED * noise[..., None])
        self.shared_precision = 0.5 * (told + told.swapaxes(1, 2)) + vague
        self.pulls = self.precisions * self.means.sum(axis=1)
        self._shared_covariance = np.linalg.inv(self.shared_precision)
        self._shared = self._shared_covariance @ self.pulls[..., None]
        self.slopes = self.means + (self._loadings @ self._shared[:, None])[..., 0]

    def _effects(self, old: Variances) -> Floats:
        """MacKay's update of τ². The interactions are shrunk towards their pooled value."""
        away = self._loadings - np.eye(self.variable.size)
        through_shared = ((away @ self._shared_covariance[:, None]) * away).sum(axis=3)
        spread = np.einsum("mkaa->mka", self.inverses) + through_shared
        settled = (1 - spread * self.precisions[:, None]).clip(0)
        squares = ((self.slopes - self._shared.swapaxes(1, 2)) ** 2).sum(axis=1)
        sums = np.array([np.bincount(self.variable, x) for x in squares / old.noise[:, None]])
        counts = np.array([np.bincount(self.variable, x) for x in settled.sum(axis=1)])
        self._settled = counts
        linear = slice(1, sums.shape[1] - bool(self._splines))
        guess = _INTERACTION / max(linear.stop - 1, 1)
        pooled = sums[:, linear].sum() + _INTERACTION_WEIGHT * guess
        pooled /= counts[:, linear].sum() + _INTERACTION_WEIGHT
        effects = (sums + _POOLED_WEIGHT * pooled) / (counts + _POOLED_WEIGHT)
        effects[:, 0] = (sums[:, 0] + _MAIN_WEIGHT * _MAIN_EFFECT) / (counts[:, 0] + _MAIN_WEIGHT)
        if self._splines:
            told = sums[:, -1] + _SPLINE_WEIGHT * _SPLINE / self._splines
            effects[:, -1] = told / (counts[:, -1] + _SPLINE_WEIGHT)
        return np.asarray(effects)

    def _noise(self, old: Variances) -> tuple[Floats, Floats]:
        """σ² and σ_k²: the residual sum of squares over the residual degrees of freedom."""
        fitted = (self.grams @ self.slopes[..., None])[..., 0]
        left = (self.squares - (self.slopes * (2 * self.products - fitted)).sum(axis=2)).clip(0)
        spent = (self._covariances() * self.grams).sum(axis=(2, 3)) / old.own_noise
        freedom = (self.units - spent).clip(0)
        noise = (left.sum(axis=1) + _NOISE_WEIGHT) / (freedom.sum(axis=1) + _NOISE_WEIGHT)
        return noise, (left + POOLED_UNITS * noise[:, None]) / (freedom + POOLED_UNITS)

    def plausible(self, fitted: Variances, level: float, random: np.random.Generator) -> Variances:
        """A draw of each τ²: scaled inverse χ², with the degrees of freedom that settled it.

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
        """(M, N): the diagonal of the hat matrix."""
        found, covariances = np.empty(self.present.shape), self._covariances()
        for k, i in enumerate(self.own):
            for j, covariance in enumerate(covariances[:, k]):
                spread = ((self.rows[i] @ covariance) * self.rows[i]).sum(axis=1)
                found[j, i] = spread / variances.own_noise[j, k]
        return np.asarray(found * self.weights)
