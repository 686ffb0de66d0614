"""The scales of θ_kj = s_k + τ_j·ε_kj, in coordinates where s and ε are independent normals.

τ_j² ~ InverseGamma(1, rate), with a bound. A *split* is a variance of the shared effect s, with a
rate to go with it. There are a few, and in the first nothing is shared.
"""

import math
from typing import NamedTuple

from rankrl._base import Floats
from rankrl._kernels.jit import helper
from rankrl._kernels.random import RandomState, categorical, gamma_above, normal
from rankrl._kernels.state import SPLIT, Chain


class Scales(NamedTuple):
    least_precision: float
    shared_variances: Floats  # By split, like the next three
    rates: Floats
    log_weights: Floats  # Its prior, times the constant of the τs' prior
    work: Floats
    precisions: Floats  # (M,): the latest 1/τ²


@helper
def _draw_precisions(scales: Scales, effects: Floats, shared: Floats, chain: Chain) -> float:
    """Gives their sum."""
    total = 0.0
    for j in range(scales.precisions.shape[0]):
        squares = 0.0
        for k in range(shared.shape[0]):
            squares += (effects[j, k] - shared[k]) * (effects[j, k] - shared[k])
        shape, rate = 1.0 + 0.5 * shared.shape[0], scales.rates[chain.member[SPLIT]] + 0.5 * squares
        scales.precisions[j] = gamma_above(chain.random, shape, rate, scales.least_precision)
        total += scales.precisions[j]
    return total


@helper
def _pull(scales: Scales, effects: Floats, k: int) -> float:
    pull = 0.0
    for j in range(scales.precisions.shape[0]):
        pull += scales.precisions[j] * effects[j, k]
    return pull


@helper
def _draw_split(scales: Scales, effects: Floats, total: float, random: RandomState) -> int:
    """With the shared effect integrated out."""
    squares, highest, chances = 0.0, -math.inf, scales.work
    for k in range(effects.shape[1]):
        squares += _pull(scales, effects, k) ** 2
    for i in range(chances.shape[0]):
        widening = 1.0 + scales.shared_variances[i] * total
        evidence = squares * scales.shared_variances[i] / widening
        evidence -= effects.shape[1] * math.log(widening)
        chances[i] = scales.log_weights[i] - scales.rates[i] * total + 0.5 * evidence
        highest = max(highest, chances[i])
    for i in range(chances.shape[0]):
        chances[i] = math.exp(chances[i] - highest)
    return categorical(random, chances)


@helper
def draw_scales(
    scales: Scales, effects: Floats, shared: Floats, chain: Chain, relax: float
) -> float:
    """Gibbs steps for τ, the split and ``shared``, whose variance is returned."""
    total = _draw_precisions(scales, effects, shared, chain)
    if scales.rates.shape[0] == 1:
        return 0.0
    before = scales.shared_variances[chain.member[SPLIT]]
    chain.member[SPLIT] = _draw_split(scales, effects, total, chain.random)
    variance: float = scales.shared_variances[chain.member[SPLIT]]
    was_left, left = before / (1.0 + before * total), variance / (1.0 + variance * total)
    # Over-relaxed: its standardised deviation is independent of the split, so it may carry over.
    kept = -relax * math.sqrt(left / was_left) if before > 0.0 else 0.0
    spread = math.sqrt(left * (1.0 - relax * relax) if before > 0.0 else left)
    for k in range(shared.shape[0]):
        pull = _pull(scales, effects, k)
        shared[k] = left * pull + kept * (shared[k] - was_left * pull)
        if variance > 0.0:
            shared[k] += spread * normal(chain.random)
    return variance
