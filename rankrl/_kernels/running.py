"""Mann–Whitney counts that follow one unit at a time, by binary search. See ``counting``.

The scores of each block, treatment and feature lie in ``store`` as two sorted runs: a long
settled one, then a short one that takes insertions. The short run is merged in when it reaches
about 4√n, so a step moves O(√n) numbers, not O(n). ``cells`` (B, M, K, 3) says where they are.
"""

import math

import numpy as np

from rankrl._base import Floats, Ints
from rankrl._kernels.counting import PLACEMENTS, SQUARES, placement
from rankrl._kernels.jit import helper, kernel

START, SETTLED, SIZE = 0, 1, 2
# Columns of a unit in the log. Its values follow its scores. The propensity is usually NaN.
TREATMENT, BLOCK, PROPENSITY, SCORES = 0, 1, 2, 3
LONGEST_SHORT_RUN = 4096  # The head of ``store`` is this much scratch space, for merging.
# The short run's length. It bears on speed alone, which ``make bench-speed PARTS=steps`` measures.
_SHORTEST, _PER_ROOT = 16, 4


@helper
def _behind(store: Floats, start: int, end: int, score: float, margin: float) -> int:
    """How many of the sorted store[start:end] ``score`` leads by more than ``margin``."""
    low, size = start, end - start
    # By quarters, whose three look-ups do not wait for each other, and with no branch on them.
    while size > 3:
        quarter, passed = (size + 1) >> 2, 0
        for i in range(1, 4):
            passed += score - store[np.uint64(low + i * quarter - 1)] > margin
        low += passed * quarter
        size -= 3 * quarter
    passed = 0
    while size > 0:
        size -= 1
        passed += score - store[np.uint64(low + size)] > margin
    return low + passed - start


@helper
def _wins_over(store: Floats, start: int, end: int, score: float, tolerance: float) -> float:
    beaten = _behind(store, start, end, score, tolerance)
    if start + beaten == end or store[start + beaten] - score > tolerance:
        return float(beaten)
    just_past = np.nextafter(-tolerance, -math.inf)
    return beaten + 0.5 * _behind(store, start + beaten, end, score, just_past)


@helper
def _insert(store: Floats, cell: Ints, score: float) -> None:
    start, middle, end = cell[START], cell[START] + cell[SETTLED], cell[START] + cell[SIZE]
    place = middle + _behind(store, middle, end, score, 0.0)
    tail = store[place : end + 1]
    for i in range(end - place, 0, -1):
        tail[np.uint64(i)] = tail[np.uint64(i - 1)]  # Unsigned, so that it becomes a memmove
    store[place] = score
    cell[SIZE] += 1
    short = end + 1 - middle
    if short >= min(_SHORTEST + _PER_ROOT * math.sqrt(middle - start), LONGEST_SHORT_RUN):
        for i in range(short):
            store[i] = store[middle + i]
        while short > 0:
            while middle > start and store[middle - 1] > store[short - 1]:
                store[np.uint64(middle + short - 1)] = store[np.uint64(middle - 1)]
                middle -= 1
            store[middle + short - 1] = store[short - 1]
            short -= 1
        cell[SETTLED] = cell[SIZE]


@helper
def _remove(store: Floats, cell: Ints, score: float) -> None:
    start, middle, end = cell[START], cell[START] + cell[SETTLED], cell[START] + cell[SIZE]
    place = start + _behind(store, start, middle, score, 0.0)
    if place < middle and store[place] == score:
        cell[SETTLED] -= 1
    else:
        place = middle + _behind(store, middle, end, score, 0.0)
    for i in range(place, end - 1):
        store[np.uint64(i)] = store[np.uint64(i + 1)]
    cell[SIZE] -= 1


@kernel
def count_unit(
    store: Floats,
    cells: Ints,
    wins: Floats,
    groups: Floats,
    tolerances: Floats,
    log: Floats,
    row: int,
    k: int,
    block: int,
    sign: float,
) -> None:
    """Add (``sign`` 1) or take out (-1) the scores in log[row], at these places of the counts."""
    for j in range(wins.shape[1]):
        score = log[row, SCORES + j]
        if math.isnan(score):
            continue
        if sign < 0.0:
            _remove(store, cells[block, j, k], score)
        beaten, units = 0.5, 1.0  # It ties with itself.
        for s in range(wins.shape[2]):
            start, size = cells[block, j, s, START], cells[block, j, s, SIZE]
            middle = start + cells[block, j, s, SETTLED]
            won = _wins_over(store, start, middle, score, tolerances[j])
            won += _wins_over(store, middle, start + size, score, tolerances[j])
            beaten += won
            units += size
            if s != k:
                wins[block, j, k, s] += sign * won
                wins[block, j, s, k] += sign * (size - won)
        if sign > 0.0:
            _insert(store, cells[block, j, k], score)
        # The other units' placements move a little too. The next refresh sees to that.
        placed = placement(beaten, units)
        groups[PLACEMENTS, j, k] += sign * placed
        groups[SQUARES, j, k] += sign * placed * placed
