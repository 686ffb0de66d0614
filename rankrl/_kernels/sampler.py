"""Metropolis–Hastings for the Bradley–Terry sub-indexes θ, under either model's prior.

There is one move: add the same amount to θ for a run of treatments in a feature's order.
A sweep makes it for each treatment alone, and then for all those above each of a few cuts.
The cut at 0 shifts the whole feature.

Shapes: ``trials`` (M, K, K), symmetric; ``won`` (M, K), each treatment's wins; ``theta`` (M, K);
``plan`` (M, K + C), the treatments from worst to best and then the cuts, padded with -1;
``work`` (3, K). Any plan gives the same posterior, if it does not depend on θ.
"""

import math

from rankrl._kernels.jit import Floats, Ints, RandomState, helper, kernel, vectorised
from rankrl._kernels.logarithm import log_ratio
from rankrl._kernels.random import gamma_above, normal, uniform

_STRENGTH, _OUTSIDE, _DOMINANCE = 0, 1, 2  # Rows of ``work``
WORK_ROWS = 3

_RANDOM_WALK_SHARE = 0.1
_LARGEST_NEWTON_STEP = 2.0
_LARGEST_THETA = 300.0  # Keeps every ratio of two exp(θ) finite.


@vectorised
def _slopes(trials: Floats, j: int, k: int, work: Floats) -> tuple[float, float, float]:
    """Of treatment k: expected wins and curvature against those outside; trials inside."""
    own = work[_STRENGTH, k]
    expected = curvature = inside = 0.0
    for s in range(trials.shape[2]):
        weight = trials[j, k, s] * work[_OUTSIDE, s]
        inverse = 1.0 / (own + work[_STRENGTH, s])
        wins = weight * (own * inverse)
        expected += wins
        curvature += wins * (work[_STRENGTH, s] * inverse)
        inside += trials[j, k, s] - weight
    return expected, curvature, inside


@vectorised
def _moved_slopes(
    trials: Floats, j: int, k: int, work: Floats, factor: float
) -> tuple[float, float, float]:
    """The first two of ``_slopes`` after a move, and the rise in the log normaliser."""
    own = work[_STRENGTH, k]
    moved = own * factor
    expected = curvature = rise = 0.0
    for s in range(trials.shape[2]):
        weight = trials[j, k, s] * work[_OUTSIDE, s]
        other = work[_STRENGTH, s]
        inverse = 1.0 / (moved + other)
        wins = weight * (moved * inverse)
        expected += wins
        curvature += wins * (other * inverse)
        rise -= weight * log_ratio(own + other, moved + other, inverse)
    return expected, curvature, rise


@helper
def _prior(
    plan: Ints,
    theta: Floats,
    work: Floats,
    j: int,
    first: int,
    last: int,
    shift: float,
    alpha: float,
    bound: float,
    precision: float,
) -> tuple[float, float, float]:
    """After a shift: the change in the log prior, and its slope and curvature."""
    features = theta.shape[0]
    power = 1.0 - features * alpha
    change = slope = curvature = 0.0
    for place in range(first, last):
        k = plan[j, place]
        value, dominance = theta[j, k] + shift, work[_DOMINANCE, k] + shift
        if abs(value) > _LARGEST_THETA:
            return -math.inf, 0.0, 1.0
        if alpha == 0.0:
            change -= 0.5 * precision * shift * (value + theta[j, k])
            slope -= precision * value
            curvature += precision
            continue
        if value <= 0.0 or dominance <= 0.0 or dominance >= bound * features:
            return -math.inf, 0.0, 1.0
        inverse = 1.0 / dominance
        slope += power * inverse
        if shift != 0.0:
            change -= power * log_ratio(work[_DOMINANCE, k], dominance, inverse)
        if alpha != 1.0:
            change += (alpha - 1.0) * math.log(value / theta[j, k])
            slope += (alpha - 1.0) / value
            curvature += max(alpha - 1.0, 0.0) / (value * value)
    return change, slope, curvature


@helper
def _proposal(
    slope: float, curvature: float, flatness: float, relax: float, walk: bool
) -> tuple[float, float]:
    """Mean and precision of the shift: the Newton step's Gaussian, or a random walk.

    ``flatness`` sets the scale where there is no curvature to set it.
    """
    precision = curvature + flatness
    if walk:
        return 0.0, 0.25 * precision
    inverse = 1.0 / precision
    step = slope * inverse * (curvature * inverse)
    step = min(max(step, -_LARGEST_NEWTON_STEP), _LARGEST_NEWTON_STEP)
    relax *= curvature / (precision + 4.0)  # It pays only where the target is nearly Gaussian.
    return (1.0 + relax) * step, precision / (1.0 - relax * relax)


@helper
def _move(
    trials: Floats,
    won: Floats,
    plan: Ints,
    theta: Floats,
    work: Floats,
    random: RandomState,
    j: int,
    first: int,
    last: int,
    alpha: float,
    bound: float,
    precision: float,
    heat: float,
    relax: float,
) -> None:
    """Propose to shift θ[j] of the treatments plan[j, first:last], and accept or refuse."""
    # The likelihood cannot tell raising these from lowering the rest, so take the fewer.
    low, high, sign = first, last, 1.0
    if last == theta.shape[1] and first < last - first:
        low, high, sign = 0, first, -1.0
    for place in range(low, high):
        work[_OUTSIDE, plan[j, place]] = 0.0
    walk = uniform(random) < _RANDOM_WALK_SHARE

    wins = expected = curvature = 0.0
    for place in range(low, high):
        k_expected, k_curvature, inside = _slopes(trials, j, plan[j, place], work)
        wins += won[j, plan[j, place]] - 0.5 * inside
        expected += k_expected
        curvature += k_curvature
    _, slope, bend = _prior(plan, theta, work, j, first, last, 0.0, alpha, bound, precision)
    flatness = slope * slope + 9.0 / (bound * bound) if alpha != 0.0 else 0.0
    slope += sign * heat * (wins - expected)
    mean, sharpness = _proposal(slope, heat * curvature + bend, flatness, relax, walk)
    z = normal(random)
    shift = mean + z / math.sqrt(sharpness)

    gain, slope, bend = _prior(plan, theta, work, j, first, last, shift, alpha, bound, precision)
    if gain > -math.inf:
        factor = math.exp(sign * shift)
        gain += heat * wins * sign * shift
        expected = curvature = 0.0
        for place in range(low, high):
            k_expected, k_curvature, rise = _moved_slopes(trials, j, plan[j, place], work, factor)
            gain -= heat * rise
            expected += k_expected
            curvature += k_curvature
        flatness = slope * slope + 9.0 / (bound * bound) if alpha != 0.0 else 0.0
        slope += sign * heat * (wins - expected)
        mean, sharpness_back = _proposal(slope, heat * curvature + bend, flatness, relax, walk)
        gain += 0.5 * (z * z - (shift + mean) ** 2 * sharpness_back)
        needed = uniform(random) ** 2 * sharpness / sharpness_back
        if needed < 1.0 + 2.0 * gain or needed < math.exp(2.0 * gain):  # The first is a short cut.
            factor = factor if sign > 0.0 else 1.0 / factor
            for place in range(first, last):
                k = plan[j, place]
                theta[j, k] += shift
                work[_STRENGTH, k] *= factor
                work[_DOMINANCE, k] += shift
    for place in range(low, high):
        work[_OUTSIDE, plan[j, place]] = 1.0


@helper
def sweep(
    trials: Floats,
    won: Floats,
    plan: Ints,
    theta: Floats,
    work: Floats,
    random: RandomState,
    alpha: float,
    bound: float,
    heat: float,
    relax: float,
) -> None:
    """Update every θ.

    ``alpha`` is the paper's Dirichlet α, or 0 for the calibrated model's prior. ``bound`` is u.
    ``heat`` multiplies the log likelihood. ``relax`` in [0, 1) over-relaxes (Adler, 1981).
    """
    features, treatments = theta.shape
    for k in range(treatments):
        work[_OUTSIDE, k] = 1.0
        work[_DOMINANCE, k] = 0.0
        for j in range(features):
            work[_DOMINANCE, k] += theta[j, k]
    for j in range(features):
        squares = 0.0
        for k in range(treatments):
            work[_STRENGTH, k] = math.exp(theta[j, k])
            squares += theta[j, k] * theta[j, k]
        precision = 0.0
        if alpha == 0.0:  # 1/τ² given θ
            shape, rate = 1.0 + 0.5 * treatments, 0.5 + 0.5 * squares
            precision = gamma_above(random, shape, rate, 16.0 / (bound * bound))
        for move in range(plan.shape[1]):
            first, last = (move, move + 1) if move < treatments else (plan[j, move], treatments)
            if first >= 0:
                _move(
                    trials, won, plan, theta, work, random,
                    j, first, last, alpha, bound, precision, heat, relax,
                )  # fmt: skip


@kernel
def run_chain(
    trials: Floats,
    won: Floats,
    plan: Ints,
    theta: Floats,
    work: Floats,
    random: RandomState,
    alpha: float,
    bound: float,
    heats: Floats,
    relax: float,
    draws: Floats,
) -> None:
    """Make one sweep at each of ``heats``, and write θ after each to ``draws`` (sweep, K, M)."""
    for i in range(heats.shape[0]):
        sweep(trials, won, plan, theta, work, random, alpha, bound, heats[i], relax)
        for k in range(theta.shape[1]):
            for j in range(theta.shape[0]):
                draws[i, k, j] = theta[j, k]
