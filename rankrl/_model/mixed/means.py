"""The treatments' adjusted means in the user's units, under a flat prior.

Given the variance ratios, the means are Normal(m, σ² V) and σ² is scaled inverse χ², so the draws
are a mixture of Student's t. They agree with least-squares means on Satterthwaite's degrees of
freedom. The part of V that is a treatment's own is scaled by its moderated variance (``spreads``).
"""

from typing import NamedTuple, Self

import numpy as np

from rankrl._base import Bools, Floats, one_blas_thread
from rankrl._model.correlation import square_root
from rankrl._model.mixed.drawing import chosen_points, normal_pairs
from rankrl._model.mixed.fit import Fit, MixedModel, Point
from rankrl._model.mixed.rates import drawn_rates
from rankrl._model.mixed.spreads import Moderated, within_blocks

_DIGITS = 13  # Of a mean, in the range of the values. The rest is rounding error.


class Means(NamedTuple):
    estimate: Floats  # (K,)
    draws: Floats  # (draw, K). NaN where no spread can be estimated.
    is_rate: bool = False
    covariance: Floats | None = None  # (K, K): of the estimate, over σ²
    squares: float = 0.0  # Of the noise, on ``freedom``
    freedom: float = 0.0
    shares: Floats | None = None  # Of the variance: each random term's, and last the noise's

    def spread_over(self, present: Bools) -> Self:
        """With NaN for the treatments that have no units."""
        found = np.full((1 + len(self.draws), present.size), np.nan)
        found[0, present], found[1:, present] = self.estimate, self.draws
        return self._replace(estimate=found[0], draws=found[1:])


def means_of(model: MixedModel, y: Floats, count: int, random: np.random.Generator) -> Means:
    """``count`` is even."""
    centre = float(np.median(y))
    is_rate = bool(np.isin(y, (0, 1)).all())
    scale = 1.0 if is_rate else float(np.abs(y - centre).max()) or 1.0
    with one_blas_thread():
        fit = Fit(model, (y - centre) / scale)
        points = [fit.at(*point) for point in zip(*fit.posterior, strict=True)]
        points = [x._replace(means=centre + scale * x.means.round(_DIGITS)) for x in points]
        if is_rate:
            points, draws = drawn_rates(model, y, points, count, random)
        else:
            draws = _amounts(fit, points, scale, count, random)
    if not is_rate and y.min() >= 0 and y.max() <= 1 and np.isin(y, (0, 1)).any():
        draws = draws.clip(0, 1)  # They are shares, such as the means of units' 0/1 rows.

    def averaged(parts: list[Floats]) -> Floats:
        return np.asarray(sum(x.probability * part for x, part in zip(points, parts, strict=True)))

    return Means(
        averaged([x.means - points[0].means for x in points]) + points[0].means,
        draws,
        is_rate,
        averaged([x.covariance for x in points]),
        float(averaged([np.array(x.noise) for x in points])) * scale * scale * model.freedom,
        model.freedom,
        averaged([np.append(x.ratios, 1) / (1 + x.ratios.sum()) for x in points]),
    )


def _amounts(
    fit: Fit, points: list[Point], scale: float, count: int, random: np.random.Generator
) -> Floats:
    design, freedom, (squares, own_freedom) = fit.model.design, fit.model.freedom, fit.spreads()
    draws = np.full((count, design.treatment.levels), np.nan)
    if design.weights is not None and not design.random:
        freedom = min(freedom, max(round(own_freedom.sum()), 1))
    if freedom < 1:
        return draws
    if np.abs(fit.residuals).max() < 10.0 ** (1 - _DIGITS):  # A constant, such as a price
        return np.tile(points[0].means, (count, 1))
    noise, level = sum(point.probability * point.noise for point in points), 1.0
    is_simple = design.weights is None and not design.random
    apart = within_blocks(design, fit.predictions[1]) if is_simple else None
    if apart is None:
        # Blocks and crossed terms have used up some of each treatment's freedom and squares.
        own_freedom = own_freedom * min(squares.sum() / noise / max(own_freedom.sum(), 1e-9), 1.0)
    else:
        squares, own_freedom = apart
        level = max(squares.sum() / own_freedom.sum() / noise, 1.0)
    uneven = level * Moderated.of(squares, own_freedom).draws(count // 2, random).repeat(2, axis=0)
    spread = np.sqrt(freedom / random.chisquare(freedom, (count // 2, 1))).repeat(2, axis=0)
    for point, part in chosen_points(points, count):
        own = fit.own_variances(point.ratios)
        first, second = (normal_pairs(part.stop - part.start, own.size, random) for _ in range(2))
        shared = square_root(np.round((point.covariance - np.diag(own)) / own.mean(), 7))
        errors = first @ shared * np.sqrt(own.mean()) + second * np.sqrt(own * uneven[part])
        draws[part] = point.means + scale * np.sqrt(point.noise) * spread[part] * errors
    return draws
