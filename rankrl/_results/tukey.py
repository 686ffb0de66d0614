"""Tukey's test on the raw measurements, for comparison with what users run today."""

from functools import lru_cache
from typing import Any

import numpy as np

from rankrl._base import Floats
from rankrl._tables import Units

_EXACT_PAIRS = 30  # SciPy integrates for each p-value. With more pairs, they are interpolated.


def tukey_p_values(units: Units, j: int) -> Floats:
    """(K, K), by Tukey–Kramer, with blocks as additive effects. NaN without residual variance."""
    from scipy import sparse, stats  # Slow to import

    present = ~np.isnan(units.values[j])
    values, treatment = units.values[j, present], units.treatment.codes[present]
    values = values / (np.abs(values).max() or 1.0)
    block = np.zeros_like(treatment) if units.block is None else units.block.keep(present).codes
    size, block_sizes = len(units.treatment.names), np.bincount(block)

    def within_blocks(numbers: Floats) -> Floats:
        centred: Floats = numbers - (np.bincount(block, numbers) / block_sizes)[block]
        return centred

    incidence = sparse.csr_array((block_sizes[block] ** -0.5, (treatment, block)))
    information = np.diag(np.bincount(treatment)) - (incidence @ incidence.T).toarray()
    covariance = np.linalg.inv(information + 1.0)  # The constant cancels in every difference.
    effects = covariance @ np.bincount(treatment, within_blocks(values))
    squares = np.sum(within_blocks(values - effects[treatment]) ** 2)
    freedom = values.size - block_sizes.size - size + 1
    result = np.full((size, size), np.nan)
    if freedom > 0 and squares > 1e-26 * values.size:
        r, s = np.triu_indices(size, 1)
        variance = (covariance[r, r] + covariance[s, s] - 2 * covariance[r, s]) * squares / freedom
        ranges = np.abs(effects[r] - effects[s]) / np.sqrt(variance / 2)
        if ranges.size <= _EXACT_PAIRS:
            chances = stats.studentized_range.sf(ranges, size, freedom)
        else:
            chances = np.exp(_log_tail(size, freedom)(np.minimum(ranges, 1000.0)))
        result[r, s] = result[s, r] = chances.clip(0, 1)
    return result


@lru_cache(maxsize=32)
def _log_tail(size: int, freedom: int) -> Any:
    from scipy import interpolate, stats

    grid = np.concatenate([np.arange(0, 9, 0.2), np.geomspace(9, 1000, 20)])
    tail = stats.studentized_range.sf(grid, size, freedom)
    return interpolate.PchipInterpolator(grid, np.log(tail.clip(1e-12, 1)))
