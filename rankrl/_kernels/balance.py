"""A one-step correction towards the Bradley–Terry fit in which every pair weighs the same.

Where the model fits badly, weighing pairs by their trials makes θ depend on the allocation. The
index is defined with equal weights. So θ* is fitted to the win shares, and each pair weighs

    m/(m + _FEW_TRIALS),    where m = 3·n_r·n_s/(n_r + n_s + 1) is its trials if it were alone

One Newton step of the likelihood from θ* says how far the likelihood's own fit lies from it. With
the score U and the information I at θ*, the draws are moved back by

    shift = −(I + 1)⁻¹·U

This is the package's own correction (docs/method.md, "Equal weights").
"""

import math
from typing import NamedTuple

from rankrl._base import Floats
from rankrl._kernels.counting import BLOCK_TRIALS, BLOCK_WINS, UNITS, Sums
from rankrl._kernels.fitting import NewtonSpace, centre, climb, newton_step
from rankrl._kernels.jit import helper, kernel
from rankrl._kernels.state import Likelihood

SHIFT, SPREAD = 0, 1  # Layers of the result

# These were chosen by simulation. The study ``calibration`` checks them, in its unequal spreads.
# The shift is itself uncertain, by a share of its size that falls as the smallest group grows.
_MOST_SPREAD, _SPREAD_OF_ONE_UNIT = 0.5, 4.0
_FEW_TRIALS = 20.0  # A pair with this many has half the weight.

_TOLERANCE = 0.01  # Numerical: the Newton step at which the fit stops


class EqualFit(NamedTuple):
    """The space in which it is made. ``likelihood`` starts at zero."""

    likelihood: Likelihood
    ridges: Floats
    theta: Floats
    space: NewtonSpace


@helper
def _weigh_equally(sums: Sums, j: int, equal: Likelihood) -> None:
    (pairs, groups), (trials, won), most = sums, equal, 1e-300
    size = won.shape[1]
    for r in range(size):
        for s in range(size):
            # Without blocks, this is the same for all pairs. With them, it is how often they met.
            sizes = groups[UNITS, j, r] * groups[UNITS, j, s]
            sizes = sizes if sizes > 1.0 else 1.0
            # A pair with few trials has less, since its misfit is mostly noise.
            alone = 3.0 * sizes / (groups[UNITS, j, r] + groups[UNITS, j, s] + 1.0)
            weight = alone / (alone + _FEW_TRIALS) / sizes
            trials[j, r, s] = pairs[BLOCK_TRIALS, j, r, s] * weight
            won[j, r] += pairs[BLOCK_WINS, j, r, s] * weight
            most = trials[j, r, s] if trials[j, r, s] > most else most
    for r in range(size):
        won[j, r] /= most
        for s in range(size):
            trials[j, r, s] /= most


@kernel
def fill_balance(sums: Sums, likelihood: Likelihood, fit: EqualFit, shift: Floats) -> None:
    features, size = likelihood.won.shape
    for j in range(features):
        _weigh_equally(sums, j, fit.likelihood)
    climb(fit.likelihood, fit.ridges, _TOLERANCE, fit.theta, fit.space)
    for j in range(features):
        newton_step(likelihood, j, fit.theta, 1.0, 0.0, fit.space)
        centre(fit.space.step)
        fewest = math.inf
        for k in range(size):
            units = sums.groups[UNITS, j, k]
            fewest = units if 0.0 < units < fewest else fewest
        spread = _SPREAD_OF_ONE_UNIT / math.sqrt(fewest)
        spread = spread if spread < _MOST_SPREAD else _MOST_SPREAD
        for k in range(size):
            shift[SHIFT, j, k] = -fit.space.step[k]
            shift[SPREAD, j, k] = -fit.space.step[k] * spread
