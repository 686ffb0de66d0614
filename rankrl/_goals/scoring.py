"""What the goals ask of a table, and the scores that they give."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rankrl._base import PRIORITY, TIMED, Bools, Floats, RankrlError
from rankrl._goals.reading import Priority, levels_in
from rankrl._goals.simple import Compound, Goal
from rankrl._goals.times import TimeGoal


def measurements_of(goals: Mapping[Any, Goal]) -> list[Any]:
    """The columns that the goals need, each once. For simple goals, these are the features."""
    names = []
    for feature, goal in goals.items():
        for name, level in levels_in(feature, goal).items():
            names += [name, level._event_of(name)] if isinstance(level, TimeGoal) else [name]
    return list(dict.fromkeys(names))


def times_in(goals: Mapping[Any, Goal]) -> dict[Any, TimeGoal]:
    """Each column that holds a censored time, with its goal."""
    levels = (item for pair in goals.items() for item in levels_in(*pair).items())
    return {name: level for name, level in levels if isinstance(level, TimeGoal)}


def kinds_in(goals: Mapping[Any, Goal]) -> set[str]:
    """Those that some options do not go with, as ``check_compatible`` takes them."""
    found = {TIMED: times_in(goals), PRIORITY: any(isinstance(x, Priority) for x in goals.values())}
    return {kind for kind, present in found.items() if present}


def are_simple(goals: Mapping[Any, Goal]) -> bool:
    return not any(isinstance(goal, Compound) for goal in goals.values())


def presence(goals: Mapping[Any, Goal], values: Floats) -> Bools:
    """(M, N): whether a unit has any value of a feature. ``values`` follows ``measurements_of``."""
    present: Bools = values == values
    if are_simple(goals):
        return present
    row = {name: i for i, name in enumerate(measurements_of(goals))}
    return np.array(
        [present[[row[x] for x in levels_in(*pair)]].any(axis=0) for pair in goals.items()]
    )


def scores_of(goals: Mapping[Any, Goal], values: Floats) -> Floats:
    """Scores for ``values`` (M, ...), whose first axis follows the goals, which are simple."""
    scores = np.empty(values.shape)
    for j, (feature, goal) in enumerate(goals.items()):
        try:
            scores[j] = goal._score(values[j])
        except RankrlError as error:
            message = f"In the goal for {feature!r}: {error}"
            raise RankrlError(message, options=["goals"], features=[feature]) from error.__cause__
    return scores


def importances_of(goals: Mapping[Any, Goal]) -> Floats:
    """Importances, scaled to a mean of 1."""
    importances = np.array([goal.importance for goal in goals.values()])
    scaled: Floats = importances / (importances.sum() / importances.size)
    return scaled


def tolerances_of(goals: Mapping[Any, Goal]) -> Floats:
    # A hair wider, since 1.1 - 1.0 is more than 0.1 in floating point.
    tolerances: Floats = np.array([goal.tolerance for goal in goals.values()]) * (1 + 1e-9)
    return tolerances
