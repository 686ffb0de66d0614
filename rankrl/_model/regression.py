"""Rankings that depend on a context: a hierarchical regression of ranks (docs/method.md)."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from rankrl._base import Bools, Floats, Ints, one_blas_thread
from rankrl._kernels import (
    Coding,
    Coefficients,
    DrawingSpace,
    RandomState,
    Scoring,
    code_contexts,
    draw_responses,
)
from rankrl._model.correlation import correlations_in
from rankrl._model.counts import Scores

_KNOTS, _LATENT_UNITS = 1024, 2048
_RESCORINGS, _ROUNDS = 3, 3
# Prior guesses of variances, in that of the noise, and the number of treatments that they weigh
_MAIN_EFFECT, _MAIN_WEIGHT = 0.38, 3.0
_INTERACTION, _INTERACTION_WEIGHT, _POOLED_WEIGHT = 0.1, 0.5, 6.0
_SHARED = 4.0
_POOLED_UNITS = 20.0  # The weight of all treatments in each one's noise


def coding_of(contexts: Floats, categorical: Bools) -> Coding:
    """``contexts`` is (N, V), with a category as its number. Some more have room to come."""
    size = categorical.size
    categories, (centres, scales) = np.zeros(size, dtype=np.int64), np.zeros((2, size))
    for v, column in enumerate(contexts.T):
        if not (known := np.sort(column[column == column])).size:
            continue
        if categorical[v]:
            categories[v] = 1.1 * known[-1] + 4
            continue
        edge = min(1 + known.size // 20, known.size // 3)
        inner = known.clip(known[edge], known[-1 - edge])
        inner = known if inner[0] == inner[-1] else inner
        if inner[0] < inner[-1]:
            unit = np.abs(inner).max()  # So that no square overflows
            centres[v], scales[v] = unit * (inner / unit).mean(), 1 / (unit * (inner / unit).std())
    widths = np.maximum(categories, 1)
    return Coding(1 + widths.cumsum() - widths, categories, centres, scales)


def design_of(coding: Coding, contexts: Floats) -> Floats:
    rows = np.empty((len(contexts), 1 + np.maximum(coding.categories, 1).sum()))
    code_contexts(coding, np.ascontiguousarray(contexts), rows)
    return rows


class _Variances(NamedTuple):
    effects: Floats  # (M, variable + 1): of the treatments' coefficients, over the noise's
    noise: Floats  # (M,)
    own_noise: Floats  # (M, K)


class _Fit:
    """Sufficient statistics, and the posterior under given variances."""

    def __init__(self, scores: Scores, rows: Floats, variable: Ints) -> None:
        self.rows, self.variable = rows, variable
        self.present = scores.values == scores.values
        self.weights = self.present * (1.0 if scores.weights is None else scores.weights)
        self.own = [np.flatnonzero(scores.treatment == k) for k in range(scores.treatments)]
        self.grams = np.array(
            [[(rows[i].T * w[i]) @ rows[i] for i in self.own] for w in self.weights]
        )
        self.units = self.grams[:, :, 0, 0]

    def take(self, responses: Floats) -> None:
        weighted = self.weights * responses
        self.products = np.stack([weighted[:, i] @ self.rows[i] for i in self.own], axis=1)
        self.squares = np.array([(weighted * responses)[:, i].sum(axis=1) for i in self.own]).T

    def solve(self, variances: _Variances) -> None:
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

    def variances(self, old: _Variances) -> _Variances:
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
        guess = _INTERACTION / max(sums.shape[1] - 1, 1)
        pooled = (sums[:, 1:].sum() + _INTERACTION_WEIGHT * guess) / (
            counts[:, 1:].sum() + _INTERACTION_WEIGHT
        )
        effects = (sums + _POOLED_WEIGHT * pooled) / (counts + _POOLED_WEIGHT)
        effects[:, 0] = (sums[:, 0] + _MAIN_WEIGHT * _MAIN_EFFECT) / (counts[:, 0] + _MAIN_WEIGHT)

        fitted = (self.grams @ self.slopes[..., None])[..., 0]
        left = (self.squares - (self.slopes * (2 * self.products - fitted)).sum(axis=2)).clip(0)
        covariance = self.inverses + self._loadings @ self._shared_covariance[
            :, None
        ] @ self._loadings.swapaxes(2, 3)
        freedom = (self.units - (covariance * self.grams).sum(axis=(2, 3)) / old.own_noise).clip(0)
        # The responses have variance 1.
        noise = (left.sum(axis=1) + 2.0) / (freedom.sum(axis=1) + 2.0)
        own = (left + _POOLED_UNITS * noise[:, None]) / (freedom + _POOLED_UNITS)
        return _Variances(effects, noise, own)

    def predicted(self) -> Floats:
        found = np.empty(self.present.shape)
        for k, i in enumerate(self.own):
            found[:, i] = self.slopes[:, k] @ self.rows[i].T
        return found


def _scoring_of(scores: Scores) -> tuple[Scoring, Ints]:
    """With normal scores to start from, and each unit's place among them."""
    sizes = np.minimum((scores.values == scores.values).sum(axis=1), _KNOTS)
    knots, ranks = np.zeros((sizes.size, _KNOTS)), np.zeros(scores.values.shape, dtype=np.int64)
    for j, (row, size, tolerance) in enumerate(
        zip(scores.values, sizes, scores.tolerances, strict=True)
    ):
        known = np.sort(row[row == row])
        knots[j, :size] = own = known[
            ((np.arange(size) + 0.5) * known.size / max(size, 1)).astype(int)
        ]
        ranks[j] = own.searchsorted(row - tolerance) + own.searchsorted(row + tolerance, "right")
    return Scoring(knots, sizes, scores.tolerances, special.ndtri(_shares(sizes))), ranks


def _shares(sizes: Ints) -> Floats:
    """(M, 2Q + 1): the share of the units below each doubled mid-rank."""
    return np.minimum(np.arange(2 * _KNOTS + 1), 2 * sizes[:, None]) / (
        2.0 * sizes[:, None] + 2
    ) + 0.5 / (sizes[:, None] + 1)


def _rescore(scoring: Scoring, predicted: Floats, present: Bools, noise: Floats) -> None:
    """Give the ranks the quantiles of the fit plus normal noise: the scale where it is linear."""
    levels = (np.arange(_LATENT_UNITS) + 0.5) / _LATENT_UNITS
    normals = np.random.default_rng(0).permutation(special.ndtri(levels))
    for j, shares in enumerate(_shares(scoring.sizes)):
        if (known := np.sort(predicted[j, present[j]])).size:
            latent = np.sort(known[(levels * known.size).astype(int)] + np.sqrt(noise[j]) * normals)
            scoring.responses[j] = np.interp(
                shares, levels, (latent - latent.mean()) / latent.std()
            )


def _log_odds(scoring: Scoring, ranks: Ints, present: Bools, noise: Floats) -> Floats:
    """Four times the slope of the win probability in the response, between units of one context."""
    found = np.empty(noise.size)
    for j, shares in enumerate(_shares(scoring.sizes)):
        own = ranks[j, present[j]]
        counts = np.bincount(own)[np.unique(own)] / max(own.size, 1)
        if counts.size < 2:
            found[j] = 2 / np.sqrt(np.pi * noise[j])  # As for normal noise
            continue
        (variance, covariance), _ = np.cov(scoring.responses[j, own], shares[own])
        # Within a context, a unit's rivals lie closer. With two values, that does not help it.
        untied = (1 - counts @ counts) * (counts.size > 2)
        found[j] = 4 * covariance / variance * max(variance / noise[j], 1.0) ** (untied / 2)
    return found


def _mixing(residuals: Floats, units: int) -> Floats:
    """A root of the features' correlation, with a floor: what the prior fills in cannot cancel."""
    correlations = correlations_in(residuals @ residuals.T) * units / (units + _POOLED_UNITS)
    np.fill_diagonal(correlations, 1.0)
    values, vectors = np.linalg.eigh(correlations)
    return np.asarray((vectors * np.sqrt(np.maximum(values, 0.5))) @ vectors.T)


@dataclass(frozen=True)
class Regression:
    coding: Coding
    scoring: Scoring
    coefficients: Coefficients
    typical: Floats  # The mean row of the design
    interaction: float  # The variance of a treatment's effect over contexts, in that of the noise

    @classmethod
    def of(cls, scores: Scores, contexts: Floats, categorical: Bools) -> Self:
        """It depends on these units alone, so a saved agent needs to keep nothing else."""
        coding, (scoring, ranks) = coding_of(contexts, categorical), _scoring_of(scores)
        rows, features = design_of(coding, contexts), len(ranks)
        variable = np.repeat(
            np.arange(categorical.size + 1), [1, *np.maximum(coding.categories, 1)]
        )
        effects = np.tile([_MAIN_EFFECT, *[_INTERACTION] * categorical.size], (features, 1))
        variances = _Variances(effects, np.ones(features), np.ones((features, scores.treatments)))
        with one_blas_thread():
            fit = _Fit(scores, rows, variable)
            for turn in range(_RESCORINGS):
                if turn:
                    _rescore(scoring, fit.predicted(), fit.present, variances.noise)
                fit.take(responses := np.take_along_axis(scoring.responses, ranks, axis=1))
                for _ in range(_ROUNDS):
                    fit.solve(variances)
                    variances = fit.variances(variances)
            fit.solve(variances)
            parts = (
                fit.inverses, fit.means, np.linalg.cholesky(fit.shared_precision), fit.pulls,
                fit.precisions, 1 / variances.own_noise,
                _mixing((responses - fit.predicted()) * fit.present, len(rows)),
                _log_odds(scoring, ranks, fit.present, variances.noise),
            )  # fmt: skip
        typical = rows.mean(axis=0) if len(rows) else 1.0 * (variable == 0)
        coefficients = Coefficients(*map(np.ascontiguousarray, parts))
        return cls(
            coding, scoring, coefficients, typical, float(variances.effects[:, 1:].sum() / features)
        )

    def space(self) -> DrawingSpace:
        features, size, width = self.coefficients.means.shape
        shapes = (
            (features, size, width),
            (2, features, size),
            (features, width),
            (features, width + size),
            width,
        )
        return DrawingSpace(*map(np.empty, shapes))

    def draws(self, row: Floats, count: int, random: RandomState) -> Floats:
        """Of θ (draw, K, M), at one row of the design."""
        theta = np.empty((count, *self.coefficients.means.shape[1::-1]))
        draw_responses(self.coefficients, np.array([row, row]), random, self.space(), theta)
        return theta
