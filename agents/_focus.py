"""A non-uniform scan of the sampler, for many draws among very many treatments.

After some whole sweeps, treatment k is updated at a rate in proportion to √p_k, where p_k is a
normal approximation to its chance of leading. Each update leaves the posterior invariant, so any
fixed schedule of them does too (Tierney 1994, "Markov chains for exploring posterior
distributions").
"""

from collections.abc import Iterator

import numpy as np
import scipy

from rankrl._base import Bools, Floats

# These set only the time and the Monte Carlo error, which docs/method.md gives.
PILOT = 24  # Whole sweeps, which show who the contenders are
SLOW = 200_000  # Pairs in a sweep, from which it pays
_EVERY = 64  # Each treatment moves at least once in so many sweeps.
_MOVING = 52.0  # Treatments that move in a sweep


def resting_turns(pilot: Floats, choices: list[int], count: int) -> Iterator[tuple[Bools, bool]]:
    """For each sweep: the treatments that rest, and whether runs of them are shifted too.

    Any schedule leaves the posterior exact. This one only spreads the Monte Carlo error.
    """
    index = pilot[:, choices] - pilot.mean(axis=1, keepdims=True)
    spread = np.sqrt(0.5 * (index.var(axis=0) + np.median(index.var(axis=0)))) + 1e-12
    rivals = np.median(np.sort(index, axis=1)[:, -min(2, len(choices))])
    roots = np.sqrt(scipy.special.ndtr((index.mean(axis=0) - rivals) / spread) + 1e-300)
    rates = np.full(pilot.shape[1], 1 / _EVERY)
    rates[choices] = (_MOVING * roots / roots.sum()).clip(1 / _EVERY, 1)
    turns = np.arange(rates.size) % _EVERY / _EVERY
    for sweep in range(count):
        turns += rates
        yield turns < 1, sweep % _EVERY == 0
        turns %= 1
