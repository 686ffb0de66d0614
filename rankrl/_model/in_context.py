"""The ranking in one context. It allows for a baseline that bends, and for uneven noise.

Where allocation follows the context, either would otherwise pass for a difference between
treatments (docs/method.md).
"""

import numpy as np

from rankrl._base import Bools, Floats, Ints, one_blas_thread
from rankrl._kernels import random_state
from rankrl._model.counts import Scores
from rankrl._model.regression import RankFit, coding_of, design_of, draws_at, variables_of

_KNOTS = 0.08, 0.26, 0.5, 0.74, 0.92  # Quantiles
_UNITS_FOR_A_BEND, _MOST_BENT = 30, 12
_VARIANCES = 20  # Draws of how much is shared
_RIDGES = np.geomspace(1, 1e5, 21)
_LEAST_NOISE = 0.1  # Of the usual. A few outcomes without an event do not show that there are none.


def draws_in_context(
    scores: Scores,
    contexts: Floats,
    categorical: Bools,
    context: list[float] | None,
    count: int,
    seed: np.random.SeedSequence,
) -> Floats:
    """Of θ (draw, K, M). Without a ``context``, they are for the average unit."""
    coding, size = coding_of(contexts, categorical), len(contexts)
    # From here on, a last row stands for the unit that is asked about.
    contexts = np.vstack([contexts, contexts[0] if context is None else context])
    rows, variable = design_of(coding, contexts), variables_of(coding)
    with one_blas_thread():
        found = RankFit.of(scores, rows[:size], variable)
        gaps = np.isnan(contexts[:, np.isnan(contexts[:size]).any(axis=0)])
        further = np.hstack([gaps, *_bends(found, rows, coding.first[~categorical])])
        if further.size:
            rows, variable = (
                np.hstack([rows, further]),
                np.append(variable, [-1] * further.shape[1]),
            )
            found = RankFit.of(scores, rows[:size], variable)
        noise = _local_noise(found, rows)
        found.fit.weigh(1 / noise[:, :size])
        found.fit.take(found.responses)
        variances, parts = found.fit.refined(found.variances), []
        row = rows[:size].mean(axis=0) if context is None else rows[size]
        random, stream = np.random.default_rng(seed), random_state(seed.spawn(1)[0])
        for level in (np.arange(_VARIANCES) + 0.5) / _VARIANCES:
            found = found._replace(variances=found.fit.plausible(variances, level, random))
            found.fit.solve(found.variances)
            coefficients = found.coefficients(1.0 if context is None else noise[:, size])
            parts.append(draws_at(coefficients, row, -(-count // _VARIANCES), stream))
    return random.permutation(np.concatenate(parts))[:count]


def _hinges(line: Floats) -> Floats:
    """With a line, they span a broken one. Each is what the line leaves of it."""
    knots = np.unique(np.quantile(line[:-1], _KNOTS, method="nearest"))
    hinges = np.abs(line[:, None] - knots[(line[:-1].min() < knots) & (knots < line[:-1].max())])
    straight = np.column_stack([np.ones(line.size), line])
    left = hinges - straight @ np.linalg.lstsq(straight[:-1], hinges[:-1])[0]
    return np.asarray(left / (line[:-1].std() or 1.0))


def _bends(found: RankFit, rows: Floats, numbers: Ints) -> list[Floats]:
    """Along each feature's baseline, as a rate's does, and the numbers that bend the most."""
    if not numbers.size:
        return []
    residuals = found.residuals() / np.sqrt(found.variances.noise[:, None])

    def misfit(hinges: Floats) -> float:
        explained = hinges[:-1] @ np.linalg.lstsq(hinges[:-1], residuals.T)[0]
        return float((explained**2).sum() - hinges.shape[1] * len(residuals))

    lines = list(rows[:, numbers].T)
    if found.fit.variable.max() > 1:
        shares = found.fit.units / found.fit.units.sum(axis=1, keepdims=True).clip(1e-9)
        lines += list(np.einsum("mk,mkd->md", shares, found.fit.slopes) @ rows.T)
    most = min(len(rows) // _UNITS_FOR_A_BEND, _MOST_BENT)
    # The chosen are built again, since keeping all would take five times the design's memory.
    misfits = np.round([misfit(_hinges(line)) for line in lines], 6)
    return [_hinges(lines[i]) for i in np.sort(np.argsort(-misfits, kind="stable")[:most])]


def _local_noise(found: RankFit, rows: Floats) -> Floats:
    """(M, N + 1): each unit's variance, beside the usual one."""
    left = 1 - found.fit.leverages(found.variances).clip(0, 0.9)
    squares = found.residuals() ** 2 / (left * found.variances.noise[:, None])
    return np.array([_smoothed(*own, rows) for own in zip(squares, found.fit.weights, strict=True)])


def _smoothed(squares: Floats, weights: Floats, rows: Floats) -> Floats:
    """By a log-linear fit, with the ridge under which the squares are likeliest."""
    if not weights @ squares > 1e-12:
        return np.ones(len(rows))
    squares = np.maximum(squares / np.average(squares, weights=weights), 1e-3)
    rows = rows - np.average(rows[:-1], axis=0, weights=weights)
    weights = weights / max(float(np.average((squares - 1) ** 2, weights=weights)), 2.0)
    sizes, directions = np.linalg.eigh((rows[:-1].T * weights) @ rows[:-1])
    rows, sizes = rows @ directions, sizes.clip(0)
    pulls = (weights * (squares - 1)) @ rows[:-1]
    evidence = pulls**2 / (sizes + _RIDGES[:, None]) - np.log1p(sizes / _RIDGES[:, None])
    ridge, slopes, noise = _RIDGES[evidence.sum(axis=1).argmax()], 0 * sizes, np.ones(len(rows))
    for _ in range(20):  # Fisher's scoring, by half steps
        pulls = (weights * (squares / noise[:-1] - 1)) @ rows[:-1] - ridge * slopes
        slopes += 0.5 * pulls / (sizes + ridge)
        noise = np.exp((rows @ slopes).clip(-8, 8))
        noise *= np.average(squares / noise[:-1], weights=weights)
    noise = noise.clip(max(noise[:-1].min(), _LEAST_NOISE), max(noise[:-1].max(), _LEAST_NOISE))
    return np.asarray(noise / np.average(noise[:-1], weights=weights))
