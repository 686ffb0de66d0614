"""Effective sample sizes for a pairwise (composite) likelihood.

The n_r·n_s comparisons of two treatments share their units, so they are not independent. The
likelihood keeps the pair's win share p, and takes it to come from fewer trials, t_rs. Those are
chosen so that the likelihood's information equals the variance of its score. Varin, Reid and Firth
(2011) review such adjustments.

Let t_rs = c·n_r·n_s, with N units in all. Where the treatments are equal, r's score is c times its
centred Mann–Whitney statistic against the rest, so its variance is c²·n_r(N − n_r)(N + 1)/12. The
information is c·n_r(N − n_r)/4. The two are equal at c = 3/(N + 1), as in the Kruskal–Wallis test.

The rest is this package's own approximation, for ties, unequal spreads and treatments far apart:

    t_rs = 3·m_r·m_s / (m_r + m_s + ½·(1/C_r + 1/C_s) + ½·Σ_k m_k·(o_rk + o_sk))

- k runs over the other treatments. The *overlap* o = 4p(1 − p) leaves out those that are far away.
- C_r is the tie correction: the pooled variance of the placements, over the 1/12 of untied ones.
- m = n/ρ, where ρ is that ratio for the treatment's own placements. 1/ρ is a unit's *worth*.

With blocks, each has its own N and their trials add up, as in van Elteren's (1960) test. The *gain*
is t_rs over that sum of 3·n_r·n_s/(N + 1).
"""

import math

from rankrl._base import Floats
from rankrl._kernels.counting import (
    BLOCK_SHARE,
    BLOCK_TIES,
    BLOCK_TRIALS,
    BLOCK_WINS,
    BY_OPPONENTS,
    INFLATION,
    PLACEMENTS,
    SELF_TRIALS,
    SQUARES,
    TRIALS,
    UNITS,
    WINS,
    Sums,
)
from rankrl._kernels.jit import helper, kernel
from rankrl._kernels.state import Likelihood

# Rows of ``work``. What a unit of r "meets" are the units in its own block.
_WORTH, _PER_UNIT, _OWN, _MET, _DILUTION, _TIE_WORTH = 0, 1, 2, 3, 4, 5
CALIBRATION_ROWS = 6

# These were chosen by simulation. The study ``calibration`` checks the coverage that they give,
# and ``regret`` checks the relief, without which the agent explores 0/1 outcomes too much.
_IMAGINED_UNITS = 4.0  # They shrink a treatment's ρ towards C.
_RELIEF = 2.0 / 3.0  # The share of ρ − C that is forgiven among ties
_MOST_RELIEF = 0.5  # Times C. More would make intervals too narrow on their far side.


@helper
def _unit_worth(pairs: Floats, groups: Floats, j: int, work: Floats) -> None:
    """1/ρ for each treatment: above 1 with ties, and below 1 with a wide spread."""
    treatments = groups.shape[2]
    squares = units = 0.0
    for k in range(treatments):
        squares += groups[SQUARES, j, k]
        units += groups[UNITS, j, k]
    pooled_ties = min(max(12.0 * squares / max(units, 1.0), 0.0), 1.0)
    for r in range(treatments):
        n = groups[UNITS, j, r]
        met = groups[SELF_TRIALS, j, r]
        binomial = 0.25 * met
        for s in range(treatments):
            trials, wins = pairs[TRIALS, j, r, s], pairs[WINS, j, r, s]
            met += trials
            binomial += wins * (trials - wins) / max(trials, 1.0)
        per_unit = 1.0 / max(n, 1.0)
        # One imagined unit without ties: a few equal values do not show that all are equal.
        ties = (n * pooled_ties + 1.0) / (n + 1.0)
        scatter = (
            groups[SQUARES, j, r] - groups[PLACEMENTS, j, r] * groups[PLACEMENTS, j, r] * per_unit
        )
        scatter -= groups[BY_OPPONENTS, j, r]
        # (n − 1)·ρ. The placements' variance is taken to be p(1 − p)/3, which is 1/12 at p = ½.
        spread = 3.0 * min(scatter * met / max(binomial, 0.25), n)
        own = (spread + _IMAGINED_UNITS * ties) / (n + (_IMAGINED_UNITS - 1.0))
        # Among ties, as with 0/1 outcomes, the variance follows the mean. If r were as good as
        # the rest it would have theirs, and the exact likelihood lies two thirds of the way there.
        relief = min(_RELIEF * (min(own, 1.0) - ties), _MOST_RELIEF * ties)
        work[_WORTH, r] = 1.0 / (max(ties, own - relief) * (1.0 + groups[INFLATION, j, r]))
        work[_TIE_WORTH, r] = 1.0 / ties
        work[_PER_UNIT, r] = per_unit
        work[_OWN, r] = groups[SELF_TRIALS, j, r] * per_unit
        work[_MET, r] = met * per_unit + 1.0


@helper
def _overlap(pairs: Floats, j: int, r: int, s: int, work: Floats) -> float:
    """4p(1 − p), where p has one imagined tie beside the trials that the pair is worth alone."""
    size = work[_OWN, r] + work[_OWN, s] + 1.0
    share: float = (3.0 * pairs[WINS, j, r, s] + 0.5 * size) / (3.0 * pairs[TRIALS, j, r, s] + size)
    return 4.0 * share * (1.0 - share)


@helper
def _gain_where_they_met(pairs: Floats, j: int, r: int, s: int, work: Floats) -> float:
    """The gain in the blocks that have both r and s, which may be unlike the others of each."""
    compared, overlap = pairs[TRIALS, j, r, s], _overlap(pairs, j, r, s, work)
    size = 3.0 * compared / pairs[BLOCK_TRIALS, j, r, s] - 1.0
    thirds = size * max(1.0 - pairs[BLOCK_SHARE, j, r, s] - pairs[BLOCK_SHARE, j, s, r], 0.0)
    diluted = 0.0
    for k, other in (r, s), (s, r):
        # How much a third unit dilutes, on average over all that k meets
        meets = compared * work[_PER_UNIT, k]
        by_thirds = work[_DILUTION, k] - overlap * meets * work[_WORTH, other]
        by_thirds -= work[_OWN, k] * work[_WORTH, k] + work[_TIE_WORTH, k]
        each = by_thirds / max(work[_MET, k] - 1.0 - work[_OWN, k] - meets, 1e-6)
        own = size * pairs[BLOCK_SHARE, j, k, other] * work[_WORTH, k]
        diluted += 2.0 * own + work[_TIE_WORTH, k] + thirds * max(each, 0.0)
    gain: float = work[_WORTH, r] * work[_WORTH, s] * 2.0 * (size + 1.0) / diluted
    return gain


@helper
def _effective_trials(pairs: Floats, j: int, trials: Floats, won: Floats, work: Floats) -> None:
    """Write t_rs and the wins. The pair's two dilutions make up twice the denominator of t_rs."""
    treatments = won.shape[1]
    for r in range(treatments):
        work[_DILUTION, r] = work[_OWN, r] * work[_WORTH, r] + work[_TIE_WORTH, r]
    for r in range(treatments):
        for s in range(r):
            compared = pairs[TRIALS, j, r, s]
            overlap = _overlap(pairs, j, r, s, work)
            r_meets = compared * work[_PER_UNIT, r] * work[_WORTH, s]
            s_meets = compared * work[_PER_UNIT, s] * work[_WORTH, r]
            work[_DILUTION, r] += overlap * r_meets
            work[_DILUTION, s] += overlap * s_meets
            # A pair counts in full towards its own total. Parked here for the next loop.
            trials[j, r, s] = (1.0 - overlap) * (r_meets + s_meets)
    for r in range(treatments):
        for s in range(r):
            diluted = work[_DILUTION, r] + work[_DILUTION, s] + trials[j, r, s]
            gain = work[_WORTH, r] * work[_WORTH, s] * (work[_MET, r] + work[_MET, s]) / diluted
            if pairs[BLOCK_SHARE, j, r, s] > 0.0 and pairs[TRIALS, j, r, s] > 0.0:
                gain = _gain_where_they_met(pairs, j, r, s, work)
                # Ties in other blocks say nothing of this pair.
                worth = math.sqrt(work[_WORTH, r] * work[_WORTH, s])
                gain /= max(1.0, worth * pairs[BLOCK_TIES, j, r, s])
            trials[j, r, s] = trials[j, s, r] = gain * pairs[BLOCK_TRIALS, j, r, s]
            won[j, r] += gain * pairs[BLOCK_WINS, j, r, s]
            won[j, s] += gain * pairs[BLOCK_WINS, j, s, r]


@kernel
def fill_likelihood(sums: Sums, calibrated: bool, likelihood: Likelihood, work: Floats) -> None:
    """Write the likelihood: calibrated, or at the paper's face value."""
    (pairs, groups), (trials, won) = sums, likelihood
    features, treatments = won.shape
    for j in range(features):
        for r in range(treatments):
            won[j, r] = 0.0
        if calibrated:
            _unit_worth(pairs, groups, j, work)
            _effective_trials(pairs, j, trials, won, work)
        else:
            for r in range(treatments):
                for s in range(treatments):
                    trials[j, r, s] = pairs[TRIALS, j, r, s]
                    won[j, r] += pairs[WINS, j, r, s]
