"""Thompson sampling (Thompson, 1933) from a warm chain: one sweep gives one draw of the index.

``rank`` corrects a whole batch of draws about their mean. Here a running mean m takes its place:

    index_k = shift_k + z·spread_k + Σ_j a_jk·m_jk + b_jk·(θ_jk − m_jk − c_j)

z is standard normal, and c_j is a weighted mean of θ − m over the treatments. ``Readout`` holds a,
b and those weights, and the shift to the equal-weight fit with its spread.
"""

from typing import NamedTuple

from rankrl._base import Floats, Ints
from rankrl._kernels.balance import SHIFT, SPREAD
from rankrl._kernels.calibration import fill_likelihood
from rankrl._kernels.counting import BLOCK_TIES, SELF_TRIALS, UNITS, Sums, pool_block
from rankrl._kernels.jit import helper, kernel
from rankrl._kernels.priors.interface import ChainPrior
from rankrl._kernels.random import normal
from rankrl._kernels.running import SIZE
from rankrl._kernels.sampler import sweep
from rankrl._kernels.state import Chain, Likelihood, Pace

OF_MEAN, OF_DEVIATION, OF_CENTRE = 0, 1, 2  # Layers of ``Readout.weights``


class Recount(NamedTuple):
    """The running counts, and the space in which they become a likelihood."""

    cells: Ints
    wins: Floats  # (B, M, K, K)
    sums: Sums
    calibrated: bool
    members: Ints  # 0 to K - 1
    units: Floats
    work: Floats


class Readout(NamedTuple):
    """From θ to the index, with the corrections that a batch of draws would get."""

    mean: Floats  # (M, K): a running mean of θ
    weights: Floats  # (layer, M, K): of that mean, of a draw's deviation, and of its centre
    shift: Floats  # (layer, K)


@helper
def _recount(counts: Recount, likelihood: Likelihood) -> None:
    pairs, groups = counts.sums
    blocks, features, treatments, _ = counts.wins.shape
    for j in range(features):
        for r in range(treatments):
            groups[UNITS, j, r] = groups[SELF_TRIALS, j, r] = 0.0
            for layer in range(BLOCK_TIES):  # The rest stay as the last refresh left them.
                for s in range(treatments):
                    pairs[layer, j, r, s] = 0.0
        for block in range(blocks):
            for k in range(treatments):
                counts.units[k] = counts.cells[block, j, k, SIZE]
            pool_block(counts.sums, j, counts.members, counts.units, counts.wins[block, j])
    fill_likelihood(counts.sums, counts.calibrated, likelihood, counts.work)


@kernel
def draw_indexes(
    counts: Recount,
    recount: bool,
    likelihood: Likelihood,
    prior: ChainPrior,
    chain: Chain,
    readout: Readout,
    memory: int,
    powers: Floats,
    indexes: Floats,
) -> int:
    """Sweep once at each of ``powers``, and write each draw of the index to ``indexes``.

    The running mean has been taken over ``memory`` sweeps so far. Gives the last draw's leader.
    """
    if recount:
        _recount(counts, likelihood)
    theta, (mean, weights, shift) = chain.theta, readout
    features, treatments = theta.shape
    for i in range(powers.shape[0]):
        sweep(likelihood, prior, chain, Pace(powers[i], 0.0))
        z, rate = normal(chain.random), 1.0 / (memory + i + 1)
        for k in range(treatments):
            indexes[i, k] = shift[SHIFT, k] + z * shift[SPREAD, k]
        for j in range(features):
            centre = 0.0
            for k in range(treatments):
                centre += weights[OF_CENTRE, j, k] * (theta[j, k] - mean[j, k])
            for k in range(treatments):
                deviation = theta[j, k] - mean[j, k] - centre
                indexes[i, k] += (
                    weights[OF_MEAN, j, k] * mean[j, k] + weights[OF_DEVIATION, j, k] * deviation
                )
                mean[j, k] += rate * deviation
    leader = 0
    for k in range(treatments):
        if indexes[-1, k] > indexes[-1, leader]:
            leader = k
    return leader
