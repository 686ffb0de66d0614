"""How often no rival is better on every feature."""

import numpy as np

from rankrl._base import Floats
from rankrl._kernels import count_undominated

_FEW_COMPARISONS = 10**7  # NumPy makes these sooner than the kernel is compiled.


def times_undominated(theta: Floats) -> Floats:
    """(K,), of ``theta`` (draw, K, M)."""
    total = np.zeros(theta.shape[1])
    if theta.size * total.size > _FEW_COMPARISONS:
        count_undominated(np.ascontiguousarray(theta), total)
    else:
        rows = np.ascontiguousarray(theta.T)
        total += (~(rows[:, :, None] > rows[:, None]).all(axis=0).any(axis=0)).sum(axis=1)
    return total
