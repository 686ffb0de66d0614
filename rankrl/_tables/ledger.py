"""What became of each row and column of a table."""

from dataclasses import dataclass, field

import numpy as np

from rankrl._base import Ints


@dataclass
class Ledger:
    """Shared by a table and all that is made from it."""

    rows: Ints  # All those under the header
    empty: list[int] = field(default_factory=list)
    explained: list[int] = field(default_factory=list)  # Left out for a reason that was stated
    columns: set[int] = field(default_factory=set)  # Used, or left out for a stated reason
    left_out: set[int] = field(default_factory=set)  # The second of those

    def unaccounted_rows(self, used: Ints) -> Ints:
        unsettled = np.zeros(self.rows.max(initial=0) + 1, dtype=bool)
        unsettled[self.rows] = True
        for rows in used, self.empty, self.explained:
            unsettled[rows] = False
        return np.flatnonzero(unsettled)
