"""Gibbs steps for the variance components of θ_kj = s_k + τ_j·ε_kj.

They work in coordinates where s_k ~ Normal(0, σ²) and ε_kj ~ Normal(0, 1) are independent, and
τ_j² ~ InverseGamma(1, b), with a bound. A *split* is one of a few pairs (σ², b). In the first,
σ = 0. The updates are the conjugate ones of the hierarchical normal model (Gelman et al., Bayesian
Data Analysis, chapters 5 and 11). With T = Σ_j 1/τ_j², and the *pull* g_k = Σ_j θ_kj/τ_j²:

    1/τ_j²   ~ Gamma(1 + K/2, b + ½·Σ_k (θ_kj − s_k)²), cut off at the bound
    P(split) ∝ its weight · exp(−b·T) · (1 + σ²T)^(−K/2) · exp(½·v·Σ_k g_k²)
    s_k      ~ Normal(v·g_k, v),    where v = σ²/(1 + σ²T)

The split is drawn with s integrated out. A feature that is not JOINED counts in exp(−b·T) alone.
"""

import math
from typing import NamedTuple

from rankrl._base import Floats
from rankrl._kernels.jit import helper, spliced
from rankrl._kernels.random import categorical, gamma_above, normal
from rankrl._kernels.state import JOINED, OWN, SPLIT, Chain


class Scales(NamedTuple):
    least_precision: float
    shared_variances: Floats  # By split, like the next three
    rates: Floats
    log_weights: Floats  # Its prior, times the constant of the τs' prior
    work: Floats
    precisions: Floats  # (M,): the latest 1/τ²


@helper
def _draw_precisions(
    scales: Scales, effects: Floats, shared: Floats, chain: Chain
) -> tuple[float, float]:
    """Gives their sum, and that over the features which have the shared effect."""
    every = total = 0.0
    for j in range(scales.precisions.shape[0]):
        squares, joined = 0.0, 1.0 * (chain.indicators[OWN + j] == JOINED)
        for k in range(shared.shape[0]):
            own = effects[j, k] - joined * shared[k]
            squares += own * own
        shape, rate = (
            1.0 + 0.5 * shared.shape[0],
            scales.rates[chain.indicators[SPLIT]] + 0.5 * squares,
        )
        scales.precisions[j] = gamma_above(chain.random, shape, rate, scales.least_precision)
        every += scales.precisions[j]
        total += joined * scales.precisions[j]
    return every, total


@helper
def _pull(scales: Scales, effects: Floats, chain: Chain, k: int) -> float:
    pull = 0.0
    for j in range(scales.precisions.shape[0]):
        if chain.indicators[OWN + j] == JOINED:
            pull += scales.precisions[j] * effects[j, k]
    return pull


@helper
def _draw_split(scales: Scales, effects: Floats, chain: Chain, every: float, total: float) -> int:
    """With the shared effect integrated out."""
    squares, highest, chances = 0.0, -math.inf, scales.work
    for k in range(effects.shape[1]):
        squares += _pull(scales, effects, chain, k) ** 2
    for i in range(chances.shape[0]):
        widening = 1.0 + scales.shared_variances[i] * total
        evidence = squares * scales.shared_variances[i] / widening
        evidence -= effects.shape[1] * math.log(widening)
        chances[i] = scales.log_weights[i] - scales.rates[i] * every + 0.5 * evidence
        highest = chances[i] if chances[i] > highest else highest  # ``max`` takes compiling.
    for i in range(chances.shape[0]):
        chances[i] = math.exp(chances[i] - highest)
    return categorical(chain.random, chances)


@spliced
def draw_scales(
    scales: Scales, effects: Floats, shared: Floats, chain: Chain, relax: float
) -> None:
    """Gibbs steps for τ, the split and ``shared``."""
    every, total = _draw_precisions(scales, effects, shared, chain)
    if scales.rates.shape[0] == 1:
        return
    before = scales.shared_variances[chain.indicators[SPLIT]]
    chain.indicators[SPLIT] = _draw_split(scales, effects, chain, every, total)
    variance: float = scales.shared_variances[chain.indicators[SPLIT]]
    was_left, left = before / (1.0 + before * total), variance / (1.0 + variance * total)
    # Over-relaxed: its standardised deviation is independent of the split, so it may carry over.
    kept = -relax * math.sqrt(left / was_left) if before > 0.0 else 0.0
    spread = math.sqrt(left * (1.0 - relax * relax) if before > 0.0 else left)
    for k in range(shared.shape[0]):
        pull = _pull(scales, effects, chain, k)
        shared[k] = left * pull + kept * (shared[k] - was_left * pull)
        if variance > 0.0:
            shared[k] += spread * normal(chain.random)
