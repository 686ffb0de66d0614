"""Sums over the pairs of cells in each block. A cell is one treatment's units in one block."""

from typing import NamedTuple

from rankrl._base import Floats, Ints
from rankrl._kernels.jit import kernel


class Cells(NamedTuple):
    """In the order of their blocks."""

    treatment: Ints
    block_ends: Ints


@kernel
def sum_over_opponents(cells: Cells, units: Floats, by_pair: Floats, sums: Floats) -> None:
    """For each cell, add up ``by_pair`` (K, K) over the units of other treatments in its block."""
    start = 0
    for block in range(cells.block_ends.shape[0]):
        end = cells.block_ends[block]
        for a in range(start, end):
            sums[a] = 0.0
            for b in range(start, end):
                if a != b:
                    sums[a] += units[b] * by_pair[cells.treatment[a], cells.treatment[b]]
        start = end
