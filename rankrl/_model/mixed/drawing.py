"""How draws are shared among the points of a fit."""

import numpy as np

from rankrl._base import Floats
from rankrl._model.mixed.fit import Point


def normal_pairs(count: int, size: int, random: np.random.Generator) -> Floats:
    """Each draw is followed by its negative, so that intervals are not lopsided by chance."""
    half = random.standard_normal((-(-count // 2), 1, size))
    return np.concatenate([half, -half], axis=1).reshape(-1, size)[:count]


def chosen_points(points: list[Point], count: int) -> list[tuple[Point, slice]]:
    """The draws that each point gets."""
    ends = 2 * np.rint(np.cumsum([x.probability for x in points]) * count / 2).astype(int)
    return [(x, slice(*span)) for x, *span in zip(points, [0, *ends], ends, strict=False)]
