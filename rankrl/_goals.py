"""Goals: what makes one measurement better than another."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

import numpy as np

from rankrl._base import Floats, RankrlError, number, unknown


@dataclass(frozen=True, repr=False)
class Goal:
    """What every goal takes.

    ``importance`` weighs the feature in the index, and 0 shows it without counting it.
    Two units tie when their deviations from the goal differ by ``tolerance`` or less.
    """

    _: KW_ONLY
    importance: float = 1.0
    tolerance: float = 0.0

    def __post_init__(self) -> None:
        for field in fields(self):
            if field.name != "function":
                name = f"{field.name} of {type(self).__name__}"
                value = number(name, getattr(self, field.name), 0 if field.kw_only else -math.inf)
                object.__setattr__(self, field.name, value)

    def __repr__(self) -> str:
        parts = [_shown(value) for value in self._arguments()]
        parts += [f"importance={self.importance:g}"] * (self.importance != 1)
        parts += [f"tolerance={self.tolerance:g}"] * (self.tolerance != 0)
        return f"{type(self).__name__}({', '.join(parts)})"

    def _arguments(self) -> list[Any]:
        return [getattr(self, field.name) for field in fields(self) if not field.kw_only]

    def _score(self, values: Floats) -> Floats:
        """Minus the deviation, up to a constant: higher is better. NaN stays NaN."""
        raise NotImplementedError


def _shown(value: object) -> str:
    return f"{value:.12g}" if isinstance(value, float) else getattr(value, "__name__", "function")


def _past(distance: Floats, bound: float) -> Floats:
    """A distance from ``bound`` where it is positive, without the subtraction's rounding error.

    Otherwise 0.1 and 0.3 would not tie around a target of 0.2.
    """
    distance, size = np.maximum(distance, 0.0), abs(bound)
    if not 1e-100 < size < 1e100:
        return distance
    grid = 10.0 ** (13 - math.floor(math.log10(size)))
    rounded = np.rint(np.minimum(distance, 100 * size) * grid) / grid
    return np.where(distance < 100 * size, rounded, distance)


def _outside(values: Floats, low: float, high: float) -> Floats:
    """Minus the distance to [low, high]."""
    if low == high:
        return -_past(np.abs(values - low), low)
    return -(_past(low - values, low) + _past(values - high, high))


@dataclass(frozen=True, repr=False)
class Max(Goal):
    """Higher is better."""

    def _score(self, values: Floats) -> Floats:
        return values


@dataclass(frozen=True, repr=False)
class Min(Goal):
    """Lower is better."""

    def _score(self, values: Floats) -> Floats:
        return -values


@dataclass(frozen=True, repr=False)
class Target(Goal):
    """Nearer to ``value`` is better, from either side."""

    value: float

    def _score(self, values: Floats) -> Floats:
        return _outside(values, self.value, self.value)


@dataclass(frozen=True, repr=False)
class _Interval(Goal):
    low: float
    high: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.low > self.high:
            raise RankrlError(f"{self!r} has its low end above its high end. Swap them.")


@dataclass(frozen=True, repr=False)
class Range(_Interval):
    """Nearer to the middle of [low, high] is better, as in the paper. See also ``Within``."""

    def _score(self, values: Floats) -> Floats:
        middle = 0.5 * self.low + 0.5 * self.high
        return _outside(values, middle, middle)


@dataclass(frozen=True, repr=False)
class Within(_Interval):
    """All of [low, high] is equally good. Outside it, nearer is better."""

    def _score(self, values: Floats) -> Floats:
        return _outside(values, self.low, self.high)


@dataclass(frozen=True, repr=False)
class AtLeast(Goal):
    """Higher is better up to ``value``, and everything from there on ties."""

    value: float

    def _score(self, values: Floats) -> Floats:
        return np.minimum(values - self.value, 0.0)


@dataclass(frozen=True, repr=False)
class AtMost(Goal):
    """Lower is better down to ``value``, and everything from there on ties."""

    value: float

    def _score(self, values: Floats) -> Floats:
        return np.minimum(self.value - values, 0.0)


@dataclass(frozen=True, repr=False)
class Deviation(Goal):
    """A lower ``function(value)`` is better.

    The function may take an array or one number. It never sees a missing value, and what it
    returns for one value must not depend on the others.
    """

    function: Callable[[Any], Any]

    def __post_init__(self) -> None:
        super().__post_init__()
        if not callable(self.function):
            raise RankrlError(f"Deviation needs a function, not {self.function!r}.")

    def _score(self, values: Floats) -> Floats:
        present = ~np.isnan(values)
        scores = np.full(values.shape, np.nan)
        if present.any():
            scores[present] = -self._deviations(values[present])
        failed = values[present & ~np.isfinite(scores)]
        if failed.size:
            raise RankrlError(f"{self!r} gave no finite number for the value {failed[0]:g}.")
        return scores

    def _deviations(self, values: Floats) -> Floats:
        try:
            result = np.asarray(self.function(values.copy()), dtype=float)
            if result.shape == values.shape:
                return result
        except (TypeError, ValueError, AttributeError):
            pass  # It is written for one number at a time.
        try:
            return np.array([float(self.function(value)) for value in values.tolist()])
        except (TypeError, ValueError, ArithmeticError, LookupError) as error:
            raise RankrlError(f"{self!r} must give one number for each value: {error}") from error


GoalsLike = Mapping[Any, Goal | str | Mapping[str, Any]]

_KINDS: dict[str, type[Goal]] = {
    "max": Max,
    "min": Min,
    "target": Target,
    "range": Range,
    "within": Within,
    "at_least": AtLeast,
    "at_most": AtMost,
}


def as_goals(goals: GoalsLike) -> dict[Any, Goal]:
    """Check goals as users write them: a Goal, "max", "min", or a table as in a goals file."""
    if isinstance(goals, str | os.PathLike) and str(goals).endswith(".toml"):
        raise RankrlError("To use a goals file, call rank(data, **rankrl.read_settings(path)).")
    if not isinstance(goals, Mapping) or not goals:
        raise RankrlError(
            'goals must map at least one feature to its goal, as in {"yield": "max"}.'
        )
    checked = {}
    for feature, goal in goals.items():
        try:
            checked[feature] = _as_goal(goal)
        except RankrlError as error:
            raise RankrlError(f"In the goal for {feature!r}: {error}") from None
    if not any(goal.importance for goal in checked.values()):
        raise RankrlError("Every goal has importance 0, so there is nothing to rank by.")
    return checked


def _as_goal(goal: object) -> Goal:
    if isinstance(goal, Goal) and type(goal) is not Goal:
        return goal
    if isinstance(goal, str) and goal.strip().lower() in ("max", "min"):
        return _KINDS[goal.strip().lower()]()
    if not isinstance(goal, Mapping):
        raise RankrlError(
            f'{goal!r} is not a goal. Use "max", "min" or a goal such as rankrl.Target(6.5).'
        )
    options = {key: goal[key] for key in ("importance", "tolerance") if key in goal}
    kinds = [key for key in goal if key not in options]
    for key in kinds:
        if key not in _KINDS:
            raise unknown("key", key, [*_KINDS, "importance", "tolerance"])
    if len(kinds) != 1:
        raise RankrlError(f"Give exactly one of {', '.join(_KINDS)}.")
    kind, given = _KINDS[kinds[0]], goal[kinds[0]]
    needed = sum(not field.kw_only for field in fields(kind))
    arguments = [] if given is True else list(given) if isinstance(given, list | tuple) else [given]
    if len(arguments) != needed:
        form = ("true", "one number", "two numbers, as in [6, 7]")[needed]
        raise RankrlError(f"{kinds[0]} takes {form}, not {given!r}.")
    return kind(*arguments, **options)


def goal_table(goal: Goal) -> dict[str, Any] | None:
    """The goal as ``as_goals`` reads it, or None for a ``Deviation``, which is code."""
    for key, kind in _KINDS.items():
        if type(goal) is kind:
            arguments = goal._arguments()
            given = True if not arguments else arguments[0] if len(arguments) == 1 else arguments
            return {key: given, "importance": goal.importance, "tolerance": goal.tolerance}
    return None


def scores_of(goals: Mapping[Any, Goal], values: Floats) -> Floats:
    """Scores for ``values`` (M, ...), whose first axis follows the goals."""
    scores = np.empty(values.shape)
    for j, (feature, goal) in enumerate(goals.items()):
        try:
            scores[j] = goal._score(values[j])
        except RankrlError as error:
            raise RankrlError(f"In the goal for {feature!r}: {error}") from error.__cause__
    return scores


def importances_of(goals: Mapping[Any, Goal]) -> Floats:
    """Importances, scaled to a mean of 1."""
    importances = np.array([goal.importance for goal in goals.values()])
    scaled: Floats = importances / importances.mean()
    return scaled


def tolerances_of(goals: Mapping[Any, Goal]) -> Floats:
    # A hair wider, since 1.1 - 1.0 is more than 0.1 in floating point.
    tolerances: Floats = np.array([goal.tolerance for goal in goals.values()]) * (1 + 1e-9)
    return tolerances
