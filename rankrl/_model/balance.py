"""Make the index the same whatever the allocation (docs/method.md, "Equal weights").

Where the Bradley–Terry form fits badly, weighing each pair by its trials pulls the fit towards
the large groups. The index is defined with equal weights, so the draws are moved there.
"""

import numpy as np

from rankrl._base import Floats
from rankrl._kernels import BLOCK_TRIALS, BLOCK_WINS, Likelihood
from rankrl._model.counts import Tally
from rankrl._model.fitting import bradley_terry, newton_step, win_chances

# The shift is itself uncertain, by a share of its size that falls as the smallest group grows.
_MOST_SPREAD, _SPREAD_OF_ONE_UNIT = 0.5, 4.0
_FEW_TRIALS = 20.0


def balancing_shift(tally: Tally, likelihood: Likelihood) -> Floats:
    """How far θ would move if each pair's win share were that of the equal-weight fit.

    The result (2, M, K) is that shift, and its standard deviation along the same direction.
    """
    trials, won = likelihood
    if won.shape[1] == 2:  # One pair always fits.
        return np.zeros((2, *won.shape))
    # Without blocks, this weight is the same for all pairs. With them, it is how often they met.
    sizes = np.maximum(tally.units[:, :, None] * tally.units[:, None, :], 1.0)
    # A pair with few trials has less, since its misfit is mostly noise.
    alone = 3.0 * sizes / (tally.units[:, :, None] + tally.units[:, None, :] + 1.0)
    weight = alone / (alone + _FEW_TRIALS) / sizes
    met = tally.sums.pairs[BLOCK_TRIALS] * weight
    most = np.maximum(met.max(axis=(1, 2), keepdims=True), 1e-300)
    fitted = win_chances(
        bradley_terry(tally.sums.pairs[BLOCK_WINS] * weight / most, met / most, 0.01)
    )
    expected = trials * fitted
    shift = newton_step(expected.sum(axis=2) - won, expected * (1.0 - fitted), 1.0)
    shift -= shift.mean(axis=1, keepdims=True)
    fewest = np.where(tally.units > 0, tally.units, np.inf).min(axis=1, keepdims=True)
    spread = np.minimum(_MOST_SPREAD, _SPREAD_OF_ONE_UNIT / np.sqrt(fewest))
    # Rounded, so that the number of LAPACK's threads does not reach the draws.
    rounded: Floats = np.round([shift, spread * shift], 8)
    return rounded
