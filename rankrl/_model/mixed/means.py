"""The treatments' adjusted means in the user's units, under a flat prior.

Given the variance ratios, the means are Normal(m, σ² V) and σ² is scaled inverse χ², so the draws
are a mixture of Student's t. They agree with least-squares means on Satterthwaite's degrees of
freedom. The part of V that is a treatment's own is scaled by its moderated variance (``spreads``).

A rate must stay within 0 and 1. It gets Jeffreys' Beta(n p + ½, n (1 − p) + ½), where n is its
effective number of units under the design (Korn and Graubard, 1998). A Gaussian copula keeps the
rates' correlation.
"""

from typing import NamedTuple, Self

import numpy as np
import scipy

from rankrl._base import Bools, Floats, one_blas_thread
from rankrl._model.correlation import square_root
from rankrl._model.mixed.fit import Fit, MixedModel, Point
from rankrl._model.mixed.spreads import Moderated

_MOST_GAIN = 10.0  # A rate's effective units over its real ones. The study `mixed` checks it.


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


def normal_pairs(count: int, size: int, random: np.random.Generator) -> Floats:
    """Each draw is followed by its negative, so that intervals are not lopsided by chance."""
    half = random.standard_normal((-(-count // 2), 1, size))
    return np.concatenate([half, -half], axis=1).reshape(-1, size)[:count]


def chosen_points(points: list[Point], count: int) -> list[tuple[Point, slice]]:
    """The draws that each point gets."""
    ends = 2 * np.rint(np.cumsum([x.probability for x in points]) * count / 2).astype(int)
    return [(x, slice(*span)) for x, *span in zip(points, [0, *ends], ends, strict=False)]


def means_of(model: MixedModel, y: Floats, count: int, random: np.random.Generator) -> Means:
    """``count`` is even."""
    centre = float(np.median(y))
    scale = float(np.abs(y - centre).max()) or 1.0
    with one_blas_thread():
        fit = Fit(model, (y - centre) / scale)
        points = [fit.at(*point) for point in zip(*fit.posterior, strict=True)]
        is_rate = bool(np.isin(y, (0, 1)).all())
        if is_rate:
            draws = _rates(model, points, centre, scale, count, random)
        else:
            draws = centre + scale * _amounts(fit, points, count, random)

    def averaged(parts: list[Floats]) -> Floats:
        return np.asarray(sum(x.probability * part for x, part in zip(points, parts, strict=True)))

    estimate = centre + scale * averaged([x.means for x in points])
    return Means(
        estimate.clip(0, 1) if is_rate else estimate,
        draws,
        is_rate,
        averaged([x.covariance for x in points]),
        float(averaged([np.array(x.noise) for x in points])) * scale * scale * model.freedom,
        model.freedom,
        averaged([np.append(x.ratios, 1) / (1 + x.ratios.sum()) for x in points]),
    )


def _amounts(fit: Fit, points: list[Point], count: int, random: np.random.Generator) -> Floats:
    size, freedom, spreads = points[0].means.size, fit.model.freedom, fit.spreads()
    draws = np.full((count, size), np.nan)
    if fit.model.design.weights is not None and not fit.model.design.random:
        freedom = min(freedom, max(round(spreads.freedom.sum()), 1))
    if freedom < 1:
        return draws
    # Blocks and crossed terms have used up some of each treatment's freedom, and of its squares.
    noise = sum(point.probability * point.noise for point in points)
    left = min(spreads.squares.sum() / noise / max(spreads.freedom.sum(), 1e-9), 1.0)
    moderated = Moderated.of(spreads.squares, spreads.freedom * left)
    uneven = moderated.draws(count // 2, random).repeat(2, axis=0)
    spread = np.sqrt(freedom / random.chisquare(freedom, (count // 2, 1))).repeat(2, axis=0)
    for point, part in chosen_points(points, count):
        own = fit.own_variances(point.ratios)
        first, second = (normal_pairs(part.stop - part.start, size, random) for _ in range(2))
        shared = square_root(np.round((point.covariance - np.diag(own)) / own.mean(), 7))
        errors = first @ shared * np.sqrt(own.mean()) + second * np.sqrt(own * uneven[part])
        draws[part] = point.means + np.sqrt(point.noise) * spread[part] * errors
    return draws


def _rates(
    model: MixedModel,
    points: list[Point],
    centre: float,
    scale: float,
    count: int,
    random: np.random.Generator,
) -> Floats:
    units = model.design.treatment.totals(np.ones(model.design.size))
    draws, tiny = np.empty((count, units.size)), 1e-3 / units.sum()
    for point, part in chosen_points(points, count):
        rates, variances = (centre + scale * point.means).clip(0, 1), point.covariance.diagonal()
        binomial = units @ (rates * (1 - rates)) / max(units.sum() - units.size, 1)
        gain = (binomial + tiny) / (point.noise * scale**2 + tiny)
        effective = np.minimum(gain / variances, _MOST_GAIN * units)
        normal = normal_pairs(part.stop - part.start, units.size, random)
        normal = normal @ square_root(point.covariance) / np.sqrt(variances)
        draws[part] = jeffreys_rates(rates, effective, normal)
    return draws


def jeffreys_rates(rates: Floats, units: Floats, normal: Floats) -> Floats:
    """The quantiles of Jeffreys' posterior that standard ``normal`` draws (draw, K) stand for."""
    grid = np.linspace(-5, 5, 201)  # The quantile function is dear, and smooth.
    a, b = units * rates + 0.5, units * (1 - rates) + 0.5
    quantiles = scipy.special.betaincinv(a[:, None], b[:, None], scipy.special.ndtr(grid))
    pairs = zip(normal.T, quantiles.clip(1e-12, 1 - 1e-12), strict=True)
    return np.array([np.interp(z, grid, own) for z, own in pairs]).T
