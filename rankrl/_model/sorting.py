"""The order of a long row of scores, by NumPy's sort, which is quicker than its argsort."""

import numpy as np

from rankrl._base import Floats, Ints

_FEWEST = 2_000


def in_order(row: Floats) -> tuple[Ints, Floats]:
    """The positions of the scores that are not missing, from the lowest up, and those scores."""
    missing = np.isnan(row)
    if missing.any():
        present = np.flatnonzero(~missing)
        order, scores = in_order(row[present])
        return present[order], scores
    if row.size < _FEWEST:
        order = row.argsort()
        return order, row.take(order)
    # As whole numbers that rise with the scores, whose last bits give way to the position
    bits, position = row.view(np.int64), (1 << row.size.bit_length()) - 1
    order = bits >> 63
    order &= np.iinfo(np.int64).max
    order ^= bits
    order &= ~position
    order |= np.arange(row.size)
    order.sort()
    order &= position
    scores = row.take(order)
    if (scores[1:] < scores[:-1]).any():  # Some differ in those bits alone.
        mended = scores.argsort(kind="stable")  # Quick on what is nearly in order
        return order.take(mended), scores.take(mended)
    return order, scores
