"""Mann–Whitney counts between treatments (Mann and Whitney, 1947), within blocks.

A higher score is better. A unit wins 1 against a unit that it leads by more than the tolerance, and
½ against one within it. Two pointers pass over the sorted scores, so no pair is ever listed.

A unit's *placement* (after Orban and Wolfe, 1982) is its wins W against the N units of its block,
itself included, centred and scaled:

    (W − N/2) / √(N² − 1)

Without a tolerance that is its centred mid-rank. It is the unit's term in the Hájek projection of
the counts, so the placements' scatter gives the counts' variance. Blocks are added up as they are,
and also with van Elteren's (1960) weight, 3/(N + 1).
"""

import math
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from rankrl._base import Floats, Ints
from rankrl._kernels.jit import helper, kernel

WINS, TRIALS, BLOCK_WINS, BLOCK_TRIALS = 0, 1, 2, 3  # The last two carry van Elteren's weights.
BLOCK_TIES = 4  # The tie factor of the blocks in which a pair met, under those weights
BLOCK_SHARE = 5  # The share of those blocks' units that the row's treatment has
UNITS, SELF_TRIALS, PLACEMENTS, SQUARES = 0, 1, 2, 3
BY_OPPONENTS = 4  # The part of the placements' scatter that comes from whom the units met
INFLATION = 5  # What censoring or weights add to the variance, which ``SQUARES`` leaves out
GROUP_LAYERS = INFLATION + 1


class Sums(NamedTuple):
    """Sums over blocks, in the layers named above."""

    pairs: Floats  # (layer, M, K, K)
    groups: Floats  # (layer, M, K)

    @classmethod
    def zeros(cls, features: int, treatments: int) -> Self:
        pairs = np.zeros((BLOCK_SHARE + 1, features, treatments, treatments))
        return cls(pairs, np.zeros((GROUP_LAYERS, features, treatments)))


class Column(NamedTuple):
    """One feature's units, sorted by score within each block, with none missing."""

    units: Ints
    scores: Floats
    treatment: NDArray[np.int16]
    block_ends: Ints
    tolerance: float


class Slots(NamedTuple):
    """Scratch space. Treatments get slots block by block, so that a small block is cheap."""

    slot_of: Ints  # -1 between blocks
    members: Ints
    units: Floats
    beaten: Floats
    wins: Floats

    @classmethod
    def empty(cls, size: int) -> Self:
        return cls(
            np.full(size, -1),
            np.full(size, -1),
            np.empty(size),
            np.empty(size),
            np.empty((size, size)),
        )


@helper
def placement(beaten: float, units: float) -> float:
    """Scaled so that its variance without ties is 1/12 in a block of any size."""
    return (beaten - 0.5 * units) / math.sqrt(units * units - 1.0) if units > 1.0 else 0.0


@helper
def pool_block(sums: Sums, j: int, members: Ints, units: Floats, wins: Floats) -> None:
    """Add one block. ``units`` and ``wins`` are indexed like ``members``, its treatments."""
    (pairs, groups), total = sums, 0.0
    for a in range(members.shape[0]):
        total += units[a]
    if total < 2.0:
        return
    weight = 3.0 / (total + 1.0)
    for a in range(members.shape[0]):
        r = members[a]
        groups[UNITS, j, r] += units[a]
        groups[SELF_TRIALS, j, r] += units[a] * units[a]
        for b in range(members.shape[0]):
            if a != b:
                s = members[b]
                pairs[WINS, j, r, s] += wins[a, b]
                pairs[TRIALS, j, r, s] += units[a] * units[b]
                pairs[BLOCK_WINS, j, r, s] += weight * wins[a, b]
                pairs[BLOCK_TRIALS, j, r, s] += weight * (units[a] * units[b])


@kernel
def count_feature(column: Column, j: int, sums: Sums, placements: Floats, slots: Slots) -> None:
    """Add feature j to ``sums`` in O(N·K), and write each unit's placement."""
    (order, scores, treatment, block_ends, tolerance), (pairs, groups) = column, sums
    slot_of, members, units, beaten, wins = slots
    start = 0
    for block in range(block_ends.shape[0]):
        end = block_ends[block]
        size = 0
        for i in range(start, end):
            k = treatment[i]
            if slot_of[k] < 0:
                slot_of[k], members[size] = size, k
                units[size] = beaten[size] = 0.0
                size += 1
            units[slot_of[k]] += 1.0
        for a in range(size):
            for b in range(size):
                wins[a, b] = 0.0

        squares = 0.0
        worse = no_better = start  # A unit that is behind both is beaten; behind one, tied.
        for i in range(start, end):
            while scores[i] - scores[worse] > tolerance:
                beaten[slot_of[treatment[worse]]] += 0.5
                worse += 1
            while no_better < end and scores[no_better] - scores[i] <= tolerance:
                beaten[slot_of[treatment[no_better]]] += 0.5
                no_better += 1
            k = treatment[i]
            a = slot_of[k]
            for b in range(size):
                wins[a, b] += beaten[b]
            placed = placement(0.5 * (worse + no_better) - start, float(end - start))
            placements[order[i]] = placed
            groups[PLACEMENTS, j, k] += placed
            groups[SQUARES, j, k] += placed * placed
            squares += placed * placed

        pool_block(sums, j, members[:size], units, wins)
        per_unit = 3.0 / max((end - start) * (end - start + 1.0), 1.0)
        ties = 12.0 * squares * per_unit
        for a in range(size):
            slot_of[members[a]] = -1
            for b in range(size if block_ends.shape[0] > 1 else 0):
                pairs[BLOCK_TIES, j, members[a], members[b]] += ties * units[a] * units[b]
                pairs[BLOCK_SHARE, j, members[a], members[b]] += per_unit * units[a] ** 2 * units[b]
        start = end
