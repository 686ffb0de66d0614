"""The array types that pass between the rooms."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def as_scalar(label: object) -> Any:
    """A NumPy scalar as its Python counterpart."""
    return label.item() if isinstance(label, np.generic) else label
