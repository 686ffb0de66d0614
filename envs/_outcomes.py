"""``rankrl/Outcomes-v0``: named arms, with outcomes stated as a protocol states them."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np

from rankrl._base import Floats, RankrlError, check_keys, listing, located, number, unknown
from rankrl._goals import GoalsLike
from rankrl.envs._base import Interface, Regime, checked_labels
from rankrl.envs._laws import KINDS, LISTS, Law
from rankrl.envs._simulated import SimulatedEnv


class Outcomes(SimulatedEnv):
    """Simulated, from the user's own figures. docs/environments.md gives the kinds of outcome.

    Args:
        arms: Their labels.
        outcomes: A table for each, such as ``{"rate": [0.3, 0.2]}``. A figure is one for all arms,
            a list in their order, or a table by arm.
        goals: As for ``rankrl.rank``.
        correlation: Of a Gaussian copula: one for all pairs, or as in ``{"a": {"b": 0.3}}``.
        dropout: The share of units that give no outcome. An outcome may have its own.
    """

    def __init__(
        self,
        arms: Sequence[Any] | None = None,
        outcomes: Mapping[str, Mapping[str, Any]] | None = None,
        goals: GoalsLike | None = None,
        *,
        correlation: float | Mapping[str, Mapping[str, float]] = 0.0,
        dropout: Any = 0.0,
        delay: float = 0.0,
        **interface: Unpack[Interface],
    ) -> None:
        if arms is None and outcomes is None and goals is None:  # So that it can be tried at once
            arms, goals = ("control", "treated"), {"response": "max"}
            outcomes = {"response": {"rate": (0.3, 0.45)}}
        labels = checked_labels("arms", arms)
        if not isinstance(outcomes, Mapping) or not outcomes:
            raise RankrlError("outcomes must have a table for each, as in death = { rate = 0.2 }.")
        if goals is None:
            raise RankrlError('goals must say what is better, as in { death = "min" }.')
        self._laws: list[list[Law]] = []
        lost, usual = [], _dropouts(dropout, labels)
        for name, table in outcomes.items():
            with located(f"In the outcome {name!r}"):
                self._laws.append(_laws_of(table, labels))
                lost.append(_dropouts(table["dropout"], labels) if "dropout" in table else usual)
        self._dropout, names = np.array(lost).T, list(outcomes)
        super().__init__(
            labels, names, goals, _matrix(correlation, names), delay=delay, **interface
        )
        if unused := [name for name in names if name not in self.goals]:
            raise RankrlError(
                f"There is no goal for {listing(map(repr, unused))}. To report an outcome without"
                " ranking by it, give its goal an importance of 0."
            )

    def _values(self, treatment: int, regime: Regime, normal: Floats) -> Floats:
        return np.column_stack(
            [laws[treatment](x) for laws, x in zip(self._laws, normal.T, strict=True)]
        )

    def _lost(self, treatment: int, random: np.random.Generator, size: int) -> Any:
        """One draw a unit, so that whoever lacks an early outcome also lacks a later one."""
        return random.random((size, 1)) < self._dropout[treatment]


def _by_arm(key: str, given: Any, arms: Sequence[Any]) -> list[Any]:
    if isinstance(given, Mapping):
        by_text = {str(arm): value for arm, value in given.items()}
        for arm in by_text.keys() - set(map(str, arms)):
            raise unknown("arm", arm, arms)
        if absent := [arm for arm in arms if str(arm) not in by_text]:
            raise RankrlError(f"{key} has no figure for {listing(map(repr, absent))}.")
        return [by_text[str(arm)] for arm in arms]
    listed = np.iterable(given) and not isinstance(given, str)
    if not listed or (key in LISTS and not any(map(np.iterable, given))):
        return [given] * len(arms)
    if len(given) != len(arms):
        raise RankrlError(f"{key} lists {len(given)} figures, and there are {len(arms)} arms.")
    return list(given)


def _dropouts(given: Any, arms: Sequence[Any]) -> list[float]:
    return [number("dropout", x, 0, 0.99) for x in _by_arm("dropout", given, arms)]


def _laws_of(table: Any, arms: Sequence[Any]) -> list[Law]:
    kinds = [key for key in table if key in KINDS] if isinstance(table, Mapping) else []
    if len(kinds) != 1:
        raise RankrlError(f"Give a table with exactly one of {', '.join(KINDS)}.")
    make, further = KINDS[kinds[0]]
    check_keys(table, [*kinds, *further, "dropout"])
    figures = {key: _by_arm(key, given, arms) for key, given in table.items() if key != "dropout"}
    laws = [make(**{key: own[k] for key, own in figures.items()}) for k in range(len(arms))]
    if len({len(chances) for chances in figures.get("categories", ())}) > 1:
        raise RankrlError("Each arm must list as many categories as the others.")
    return laws


def _matrix(correlation: Any, names: list[str]) -> Floats:
    by_pair = isinstance(correlation, Mapping)
    common = 0.0 if by_pair else number("correlation", correlation, -1, 1)
    matrix = np.full((len(names), len(names)), common)
    for first, others in correlation.items() if by_pair else ():
        if not isinstance(others, Mapping):
            raise RankrlError(
                "correlation takes a number, or pairs as in { death = { stay = 0.3 } }."
            )
        for second, value in others.items():
            for name in {first, second} - set(names):
                raise unknown("outcome", name, names, "In correlation: ")
            i, j = names.index(first), names.index(second)
            if i == j or matrix[i, j]:
                raise RankrlError(f"correlation must pair {first!r} once, with another outcome.")
            matrix[i, j] = matrix[j, i] = number("A correlation", value, -1, 1)
    np.fill_diagonal(matrix, 1.0)
    if np.linalg.eigvalsh(matrix).min() < -1e-13:
        raise RankrlError("No outcomes can have all of these correlations at once. Weaken some.")
    return matrix
