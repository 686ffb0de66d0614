"""Rankings that depend on a context: a hierarchical regression of ranks (docs/method.md)."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import scipy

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
from rankrl._model.hierarchy import POOLED_UNITS, Fit, Variances

_KNOTS, _LATENT_UNITS = 1024, 2048
_RESCORINGS = 3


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
    return Scoring(knots, sizes, scores.tolerances, scipy.special.ndtri(_shares(sizes))), ranks


def _shares(sizes: Ints) -> Floats:
    """(M, 2Q + 1): the share of the units below each doubled mid-rank."""
    return np.minimum(np.arange(2 * _KNOTS + 1), 2 * sizes[:, None]) / (
        2.0 * sizes[:, None] + 2
    ) + 0.5 / (sizes[:, None] + 1)


def _rescore(scoring: Scoring, predicted: Floats, present: Bools, noise: Floats) -> None:
    """Give the ranks the quantiles of the fit plus normal noise: the scale where it is linear."""
    levels = (np.arange(_LATENT_UNITS) + 0.5) / _LATENT_UNITS
    normals = np.random.default_rng(0).permutation(scipy.special.ndtri(levels))
    for j, shares in enumerate(_shares(scoring.sizes)):
        if (known := np.sort(predicted[j, present[j]])).size:
            latent = np.sort(known[(levels * known.size).astype(int)] + np.sqrt(noise[j]) * normals)
            scoring.responses[j] = np.interp(
                shares, levels, (latent - latent.mean()) / latent.std()
            )


def _log_odds(
    scoring: Scoring, ranks: Ints, present: Bools, noise: Floats, local: Floats
) -> Floats:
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
        closer = max(variance / noise[j], 1.0) / local[j]
        found[j] = 4 * covariance / variance * closer ** (untied / 2)
    return found


def _mixing(residuals: Floats, units: int) -> Floats:
    """A root of the features' correlation, with a floor: what the prior fills in cannot cancel."""
    correlations = correlations_in(residuals @ residuals.T) * units / (units + POOLED_UNITS)
    np.fill_diagonal(correlations, 1.0)
    values, vectors = np.linalg.eigh(correlations)
    return np.asarray((vectors * np.sqrt(np.maximum(values, 0.5))) @ vectors.T)


def variables_of(coding: Coding) -> Ints:
    """For each column of the design: its variable, from 1 on, or 0 for the constant."""
    return np.repeat(np.arange(coding.first.size + 1), [1, *np.maximum(coding.categories, 1)])


class RankFit(NamedTuple):
    """A fit, and the scale of the ranks on which it holds."""

    fit: Fit
    variances: Variances
    scoring: Scoring
    ranks: Ints
    responses: Floats

    @classmethod
    def of(cls, scores: Scores, rows: Floats, variable: Ints) -> Self:
        fit, (scoring, ranks) = Fit(scores, rows, variable), _scoring_of(scores)
        variances = fit.first_guess()
        for turn in range(_RESCORINGS):
            if turn:
                _rescore(scoring, fit.predicted(), fit.present, variances.noise)
            fit.take(responses := np.take_along_axis(scoring.responses, ranks, axis=1))
            variances = fit.refined(variances)
        fit.solve(variances)
        return cls(fit, variances, scoring, ranks, responses)

    def residuals(self) -> Floats:
        return np.asarray((self.responses - self.fit.predicted()) * self.fit.present)

    def coefficients(self, local_noise: Floats | float = 1.0) -> Coefficients:
        """``local_noise`` is that where the draws are wanted, beside the usual."""
        fit, variances = self.fit, self.variances
        local = local_noise * np.ones(variances.noise.size)
        parts = (
            fit.inverses, fit.means, np.linalg.cholesky(fit.shared_precision), fit.pulls,
            fit.precisions, 1 / variances.own_noise, _mixing(self.residuals(), len(fit.rows)),
            _log_odds(self.scoring, self.ranks, fit.present, variances.noise, local),
        )  # fmt: skip
        return Coefficients(*map(np.ascontiguousarray, parts))


def space_for(coefficients: Coefficients) -> DrawingSpace:
    features, size, width = coefficients.means.shape
    shapes = (features, size, width), (2, features, size), (features, width)
    return DrawingSpace(*map(np.empty, (*shapes, (features, width + size), width)))


def draws_at(coefficients: Coefficients, row: Floats, count: int, random: RandomState) -> Floats:
    """Of θ (draw, K, M), at one row of the design."""
    theta = np.empty((count, *coefficients.means.shape[1::-1]))
    draw_responses(coefficients, np.array([row, row]), random, space_for(coefficients), theta)
    return theta


@dataclass(frozen=True)
class Regression:
    """Straight slopes and even noise, which a kernel can keep up to date."""

    coding: Coding
    scoring: Scoring
    coefficients: Coefficients
    typical: Floats  # The mean row of the design
    interaction: float  # The variance of a treatment's effect over contexts, in that of the noise

    @classmethod
    def of(cls, scores: Scores, contexts: Floats, categorical: Bools) -> Self:
        """It depends on these units alone, so a saved agent needs to keep nothing else."""
        coding = coding_of(contexts, categorical)
        rows, variable = design_of(coding, contexts), variables_of(coding)
        with one_blas_thread():
            found = RankFit.of(scores, rows, variable)
            coefficients = found.coefficients()
        typical = rows.mean(axis=0) if len(rows) else 1.0 * (variable == 0)
        interaction = float(found.variances.effects[:, 1:].sum() / len(scores.values))
        return cls(coding, found.scoring, coefficients, typical, interaction)
