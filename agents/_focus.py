"""Many draws among very many treatments, of which only the contenders need to move in each."""

from collections.abc import Iterator

import numpy as np
import scipy

from rankrl._base import Bools, Floats

PILOT = 24  # Whole sweeps, which show who the contenders are
SLOW = 200_000  # Pairs in a sweep, from which it pays
_EVERY = 64  # Each treatment moves at least once in so many sweeps.
_MOVING = 52.0  # In a sweep, by the roots of their chances, which leaves the least error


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
