"""Metropolis–Hastings with Newton proposals, for the Bradley–Terry θ under any prior.

There is one move: add the same δ to θ for a run of treatments in a feature's order. With the
slope g and the curvature c of the log posterior along that line, it proposes

    δ ~ Normal((1 + a)·g/c, (1 − a²)/c)

With a = 0 that is the Gaussian of a Newton step (Gamerman, 1997). With a > 0 it is over-relaxed
(Adler, 1981). Either is always accepted if the posterior is Gaussian. Where it is flatter, the step
and a are damped. The proposal back is worked out at the new point, for Hastings's (1970) ratio.

A sweep moves each treatment alone, and then all those above each of a few cuts in the order. The
cut at 0 shifts the whole feature. tests/rankrl/test_sampler.py checks that the chain is exact.
"""

import math

import numpy as np

from rankrl._base import Floats, Ints
from rankrl._kernels.jit import helper, kernel, spliced, vectorised
from rankrl._kernels.logarithm import log_ratio
from rankrl._kernels.priors.interface import ChainPrior, begin_feature, begin_sweep, shifted, slopes
from rankrl._kernels.random import normal, uniform
from rankrl._kernels.state import (
    COVARIANCE,
    OUTSIDE,
    RESTING,
    STRENGTH,
    Chain,
    Likelihood,
    Pace,
    Run,
    Slopes,
)

# These bear on speed alone, which ``make bench-speed PARTS=draws`` measures.
_RANDOM_WALK_SHARE = 0.1  # Of the moves. These get out of tails in which Newton steps are refused.
_WALK_VARIANCE = 4.0  # Over the curvature
_LARGEST_NEWTON_STEP = 2.0
_HALF_RELAXED = 4.0  # The curvature at which a is halved. It pays only where θ is nearly Gaussian.


@vectorised
def _slopes(trials: Floats, j: int, k: int, work: Floats) -> tuple[float, float, float]:
    """Of treatment k: expected wins and curvature against those outside; trials inside."""
    own = work[STRENGTH, k]
    expected = curvature = inside = 0.0
    for s in range(trials.shape[2]):
        weight = trials[j, k, s] * work[OUTSIDE, s]
        inverse = 1.0 / (own + work[STRENGTH, s])
        wins = weight * (own * inverse)
        expected += wins
        curvature += wins * (work[STRENGTH, s] * inverse)
        inside += trials[j, k, s] - weight
    return expected, curvature, inside


@vectorised
def _moved_slopes(
    trials: Floats, j: int, k: int, work: Floats, factor: float
) -> tuple[float, float, float]:
    """The first two of ``_slopes`` after a move, and the rise in the log normaliser."""
    own = work[STRENGTH, k]
    moved = own * factor
    expected = curvature = rise = 0.0
    for s in range(trials.shape[2]):
        weight = trials[j, k, s] * work[OUTSIDE, s]
        other = work[STRENGTH, s]
        inverse = 1.0 / (moved + other)
        wins = weight * (moved * inverse)
        expected += wins
        curvature += wins * (other * inverse)
        rise -= weight * log_ratio(own + other, moved + other)
    return expected, curvature, rise


@helper
def _proposal(
    prior: Slopes, slope: float, curvature: float, relax: float, walk: bool
) -> tuple[float, float]:
    """Mean and variance of the shift: the Newton step's Gaussian, or a random walk."""
    slope, curvature = prior.slope + slope, curvature + prior.curvature
    precision = curvature + prior.flatness
    inverse = 1.0 / precision
    if walk:
        return 0.0, _WALK_VARIANCE * inverse
    step = slope * inverse * (curvature * inverse)
    if abs(step) > _LARGEST_NEWTON_STEP:
        step = math.copysign(_LARGEST_NEWTON_STEP, step)
    relax *= curvature / (precision + _HALF_RELAXED)
    return (1.0 + relax) * step, (1.0 - relax * relax) * inverse


@helper
def _move(
    likelihood: Likelihood, prior: ChainPrior, chain: Chain, run: Run, given: float, pace: Pace
) -> None:
    """Propose to shift θ of the treatments in ``run``, and accept or refuse."""
    (trials, won), (j, first, last), (power, relax) = likelihood, run, pace
    theta, plan, random, work = chain.theta, chain.plan, chain.random, chain.work
    # The likelihood cannot tell raising these from lowering the rest, so take the fewer.
    low, high, sign = first, last, 1.0
    if last == theta.shape[1] and first < last - first:
        low, high, sign = 0, first, -1.0
    for place in range(low, high):
        work[OUTSIDE, plan[j, place]] = 0.0
    walk = uniform(random) < _RANDOM_WALK_SHARE

    wins = expected = curvature = 0.0
    for place in range(low, high):
        k_expected, k_curvature, inside = _slopes(trials, j, plan[j, place], work)
        wins += won[j, plan[j, place]] - 0.5 * inside
        expected += k_expected
        curvature += k_curvature
    here = slopes(prior, chain, run, 0.0, given)
    slope = sign * power * (wins - expected)
    mean, variance = _proposal(here, slope, power * curvature, relax, walk)
    z = normal(random)
    shift = mean + z * math.sqrt(variance)

    there = slopes(prior, chain, run, shift, given)
    if there.change > -math.inf:
        factor = math.exp(sign * shift)
        gain = there.change + power * wins * sign * shift
        expected = curvature = 0.0
        for place in range(low, high):
            k_expected, k_curvature, rise = _moved_slopes(trials, j, plan[j, place], work, factor)
            gain -= power * rise
            expected += k_expected
            curvature += k_curvature
        slope = sign * power * (wins - expected)
        mean, variance_back = _proposal(there, slope, power * curvature, relax, walk)
        gain += 0.5 * (z * z - (shift + mean) ** 2 / variance_back)
        # Accept if u < exp(gain)·√(variance / variance_back). Squaring that spares the root.
        needed = uniform(random) ** 2 / variance * variance_back
        # The first is a short cut. LLVM would work out exp regardless, but it leaves expm1.
        # NumPy's may overflow, where that of ``math`` would raise as plain Python.
        if needed < 1.0 + 2.0 * gain or needed < 1.0 + np.expm1(2.0 * gain):
            factor = factor if sign > 0.0 else 1.0 / factor
            for place in range(first, last):
                theta[j, plan[j, place]] += shift
                work[STRENGTH, plan[j, place]] *= factor
            shifted(prior, chain, run, shift)
    for place in range(low, high):
        work[OUTSIDE, plan[j, place]] = 1.0


@spliced
def sweep(likelihood: Likelihood, prior: ChainPrior, chain: Chain, pace: Pace) -> None:
    """Update every θ."""
    theta, plan, work = chain.theta, chain.plan, chain.work
    features, treatments = theta.shape
    begin_sweep(prior, likelihood, chain, pace)
    for k in range(treatments):
        work[OUTSIDE, k] = 1.0
    for j in range(features):
        for k in range(treatments):
            work[STRENGTH, k] = math.exp(theta[j, k])
        given = begin_feature(prior, chain, j)
        for move in range(plan.shape[1]):
            first, last = (move, move + 1) if move < treatments else (plan[j, move], treatments)
            if first >= 0 and (move >= treatments or not work[RESTING, plan[j, move]]):
                _move(likelihood, prior, chain, Run(j, first, last), given, pace)


@kernel
def run_chain(
    likelihood: Likelihood,
    prior: ChainPrior,
    chain: Chain,
    powers: Floats,
    relax: float,
    draws: Floats,
    covariances: Ints,
) -> None:
    """Make one sweep at each of ``powers``, and write θ to ``draws`` (draw, K, M) at even steps.

    ``covariances`` gets the indicators of the covariances that held in each draw.
    """
    (features, treatments), thinning = chain.theta.shape, powers.shape[0] // draws.shape[0]
    for i in range(draws.shape[0]):
        for step in range(i * thinning, (i + 1) * thinning):
            sweep(likelihood, prior, chain, Pace(powers[step], relax))
        for place in range(covariances.shape[1]):
            covariances[i, place] = chain.indicators[COVARIANCE + place]
        for k in range(treatments):
            for j in range(features):
                draws[i, k, j] = chain.theta[j, k]
