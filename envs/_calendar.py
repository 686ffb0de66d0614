"""Staggered entry and administrative censoring: what a trial can see of its units at a look.

A unit that has been followed for e shows min(time, e), with an event only if time ≤ e.
"""

from dataclasses import dataclass

import numpy as np

from rankrl._base import Floats


@dataclass(frozen=True)
class Calendar:
    accrual: float  # Units in one unit of time, evenly spaced
    follow_up: float  # From the last unit's coming in to the last look
    known_after: tuple[float, ...]  # By measurement
    times: tuple[tuple[int, int], ...]  # The rows of each time, and of its event

    def seen(self, values: Floats, last: bool) -> Floats:
        """``values`` (measurement, N) are what would be known in the end."""
        elapsed = np.arange(values.shape[1], 0, -1) / self.accrual + (self.follow_up if last else 0)
        seen = np.where(elapsed < np.array(self.known_after)[:, None], np.nan, values)
        for time, event in self.times:
            later = seen[time] > elapsed
            seen[time, later], seen[event, later] = elapsed[later], 0.0
        return seen
