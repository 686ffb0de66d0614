"""What a unit's opponents explain of its placement, where blocks differ in their treatments."""

import numpy as np

from rankrl._base import Floats, Ints
from rankrl._kernels import BLOCK_TRIALS, BLOCK_WINS, Cells, Likelihood, sum_over_opponents
from rankrl._model.counts import Tally
from rankrl._model.fitting import posterior_mode, win_chances

_RIDGE = 0.1  # Keeps θ finite. The study `designs` checks it, with incomplete blocks.


def expected_placements(treatment: Ints, block: Ints, compared: Floats, tally: Tally) -> Floats:
    """(M, N): Σ_l (p_il − ½) / √(N² − 1), less its mean over the unit's treatment.

    ``compared`` (M, N) is 1 for the units that were, and otherwise 0.
    """
    size, pairs = tally.units.shape[1], tally.sums.pairs
    keys, cell = np.unique(block * size + treatment, return_inverse=True)
    _, cell_block, sizes = np.unique(keys // size, return_inverse=True, return_counts=True)
    cells = Cells(keys % size, sizes.cumsum())
    pooled = Likelihood(pairs[BLOCK_TRIALS], pairs[BLOCK_WINS].sum(axis=2))
    leads = np.round(win_chances(posterior_mode(pooled, _RIDGE)), 8) - 0.5
    expected, lead = np.empty(compared.shape), np.empty(keys.size)
    for j, row in enumerate(compared):
        units = np.bincount(cell, row, keys.size).astype(float)
        sum_over_opponents(cells, units, np.ascontiguousarray(leads[j]), lead)
        lead /= np.sqrt(np.maximum(np.bincount(cell_block, units) ** 2 - 1.0, 1.0))[cell_block]
        means = np.bincount(cells.treatment, units * lead, size) / np.maximum(tally.units[j], 1.0)
        expected[j] = (lead - means[cells.treatment])[cell]
    return expected
