"""The plane in which the features pull hardest against each other."""

from typing import NamedTuple

import numpy as np
import scipy

from rankrl._base import Bools, Floats

_NOISE = 0.1  # A convention, in squared log-odds: a feature that varies less cannot pull.


class Plane(NamedTuple):
    feature: int  # Along x. Along y are the others, by their importances.
    others: list[int]
    chances: Floats  # (3, K, 2): of a win over the average treatment: 25%, the middle, 75%
    front: Bools  # No other treatment is ahead on both axes.
    undominated: Bools  # None is ahead on every feature.


def _undominated(points: Floats) -> Bools:
    return np.array([not (points > point).all(axis=1).any() for point in points])


def trade_off_plane(theta: Floats, importances: Floats, tried: Bools) -> Plane:
    """``theta`` is (draw, K, M), and two features or more count."""
    counted = np.flatnonzero(importances).tolist()
    means = theta.mean(axis=0) - theta.mean(axis=0)[tried].mean(axis=0)

    def axes(j: int) -> Floats:
        own = np.arange(importances.size) == j
        return np.column_stack([own, importances * ~own / importances[~own].sum()])

    def agreement(j: int) -> float:
        x, y = (means @ axes(j)).T
        # Rounded, so that the first of equals is taken. The spread keeps noise from winning.
        return round(float(x @ y / np.sqrt((x @ x + _NOISE) * (y @ y + _NOISE))), 6)

    feature = min(counted, key=agreement)
    points, middle = theta @ axes(feature), means @ axes(feature)
    low, high = np.quantile(
        points - points[:, tried].mean(axis=1, keepdims=True), [0.25, 0.75], axis=0
    )
    return Plane(
        feature, [j for j in counted if j != feature], scipy.special.expit([low, middle, high]),
        _undominated(middle), _undominated(means[:, counted]),
    )  # fmt: skip
