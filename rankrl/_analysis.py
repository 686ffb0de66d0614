"""The one description of an analysis.

An option that is added here is an argument of ``rank``, a key of a goals file, and an option of
``rankrl rank`` and ``rankrl next``.
"""

import os
from collections.abc import Mapping, Sequence
from dataclasses import fields
from functools import partial
from typing import Annotated, Any, TypedDict, cast

import numpy as np

from rankrl._base import (
    COLUMNS,
    COLUMNS_OR_ALL,
    FLAG,
    LABELS,
    NUMBER,
    TEXT,
    WHOLE,
    Option,
    PathLike,
    RankrlError,
    checked_table,
    flag,
    located,
    options_of,
    plain,
    read_toml,
    unknown,
)
from rankrl._goals import GoalsLike, as_goals
from rankrl._model import Draws, Model, Sampling
from rankrl._tables import (
    Labels,
    ReadOptions,
    Relations,
    Roles,
    Table,
    Units,
    Upload,
    on_scale,
    read_units,
)


class _Roles(TypedDict, total=False):
    treatment: Annotated[
        Any, Option(COLUMNS, "The treatment. Repeat it to combine columns.", "COL")
    ]
    by: Annotated[Any, Option(COLUMNS, "Rank each day, site or other group.", "COL")]


class Options(ReadOptions, total=False):
    block: Annotated[Any, Option(COLUMNS, "Compare units only within these blocks.", "COL")]
    unit: Annotated[Any, Option(COLUMNS, "Average the rows of each unit.", "COL")]
    random_blocks: Annotated[
        bool,
        Option(FLAG, "Rank for blocks in general, of which these are a sample.", default=False),
    ]
    dose: Annotated[
        Any,
        Option(
            COLUMNS_OR_ALL,
            "The treatments are amounts. Name the column if there are several.",
            "[COL]",
        ),
    ]
    factorial: Annotated[
        bool,
        Option(
            FLAG, "The treatment's columns are factors, whose effects are shared.", default=False
        ),
    ]
    untried: Annotated[
        Any,
        Option(LABELS, "Also rank this dose or combination A/B. Repeat it for more.", "LABEL"),
    ]
    covariates: Annotated[
        Any,
        Option(COLUMNS, "Adjust for this baseline. Repeat it for more.", "COL"),
    ]
    propensity: Annotated[
        Any, Option(COLUMNS, "Each unit's chance of the treatment that it got, in a log.", "COL")
    ]
    policies: Annotated[
        Any, Option(COLUMNS, "Rank policies: this column has one's choices. Repeat it.", "COL")
    ]
    model: Annotated[str, Option(TEXT, "calibrated (the default) or paper.", default="calibrated")]
    u: Annotated[
        float, Option(NUMBER, "The bound on sub-indexes. The default is 10.", default=10.0)
    ]
    alpha: Annotated[
        float, Option(NUMBER, "The paper's Dirichlet prior. The default is 1.", default=1.0)
    ]
    draws: Annotated[int | None, Option(WHOLE, "Draws in each chain.")]
    chains: Annotated[int, Option(WHOLE, "The default is 4.", default=4)]
    seed: Annotated[int | None, Option(WHOLE, "The default is 0.", default=0)]


OPTIONS = options_of(_Roles, Options)
_WITH_VALUES = {"target", "range", "within", "at_least", "at_most"}
_NOT_WITH = {
    "propensity": ("covariates", "random_blocks"),
    "policies": ("block", "dose", "factorial"),
}


class Analysis:
    """The arguments of ``rank``, checked and sorted by the room that they are for."""

    def __init__(
        self,
        data: Any = None,
        goals: GoalsLike | None = None,
        progress: bool = False,
        **options: Any,
    ) -> None:
        for key in options:
            if key not in OPTIONS:
                raise unknown("option", key, OPTIONS)
        given = {key: options.get(key, option.default) for key, option in OPTIONS.items()}
        for key in "factorial", "random_blocks":
            given[key] = flag(key, given[key])
        if np.iterable(given["untried"]) and not isinstance(given["untried"], str):
            given["untried"] = list(map(plain, given["untried"]))
        self._data, self._goals = data, goals
        source = {"data": str(data)} if isinstance(data, str | os.PathLike | Upload) else {}
        self._given = source | {k: v for k, v in given.items() if v is not None and v is not False}
        self.model = Model(given["model"], given["u"], given["alpha"], None, given["random_blocks"])
        for key in "dose", "factorial", "covariates", "random_blocks", "propensity":
            if key in self._given:
                self.model.check_calibrated(key)
        if given["random_blocks"] and given["block"] is None and not isinstance(data, Mapping):
            raise RankrlError("random_blocks needs block too.")
        for key, others in _NOT_WITH.items():
            for other in self._given.keys() & others if key in self._given else ():
                raise RankrlError(f"{key} does not go with {other}.")
        if "policies" in self._given and ("propensity" not in self._given or given["u"] != 10):
            raise RankrlError("policies needs propensity too, and has no prior for u to bound.")
        self._relations = Relations(given["dose"], given["factorial"], given["untried"])
        self.sampling = Sampling(given["draws"], given["chains"], given["seed"], progress)
        self.roles = Roles(**{field.name: given[field.name] for field in fields(Roles)})
        reading = {k: v for k, v in self._given.items() if k in ReadOptions.__annotations__}
        self.reading = cast(ReadOptions, reading)

    def read(self) -> tuple[Units, Labels | None]:
        """The units, and the group of each where ``by`` is given."""
        return self.read_with_table()[:2]

    def read_with_table(self) -> tuple[Units, Labels | None, Table]:
        goals = as_goals({} if self._goals is None else self._goals)
        return read_units(self._data, self.roles, goals, self.reading, self._relations)

    def settings(self, draws: Draws) -> dict[str, Any]:
        """What would repeat these draws."""
        chains, count, _ = draws.index.shape
        return (
            {key: value for key, value in self._given.items() if key != "draws"}
            | self.model.options()
            | {"draws": count, "chains": chains, "seed": self.sampling.seed}
        )


def read_settings(path: PathLike) -> dict[str, Any]:
    """The arguments of ``rank`` that a TOML file holds: ``rank(data, **read_settings(path))``."""
    table = read_toml(path)
    with located(path):
        return settings_of(table)


def settings_of(table: Mapping[str, Any]) -> dict[str, Any]:
    if "goals" not in table:
        raise RankrlError('There is no [goals] table. Add one, with lines such as grain = "max".')
    settings = options_in(table)
    scales = settings.get("levels", {})
    goals = {name: _with_numbers(name, goal, scales) for name, goal in settings["goals"].items()}
    return {**settings, "goals": as_goals(goals)}


def options_in(table: Mapping[str, Any]) -> dict[str, Any]:
    """Checked for their names and types."""
    kinds = {key: option.kind.in_file for key, option in OPTIONS.items()}
    settings = checked_table(table, {**kinds, "goals": (dict,)})
    for feature, levels in settings.get("levels", {}).items():
        if not isinstance(levels, list):
            raise RankrlError(f"levels.{feature} must be a list, from lowest to highest.")
    return settings


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _with_numbers(feature: str, goal: Any, scales: Mapping[Any, Sequence[str]]) -> Any:
    """As in salt = { target = "right" }."""
    if not isinstance(goal, dict):
        return goal
    if isinstance(levels := goal.get("priority"), dict):
        return goal | {"priority": {x: _with_numbers(x, own, scales) for x, own in levels.items()}}
    for kind in goal.keys() & _WITH_VALUES if feature not in scales else ():
        for word in (x for x in _as_list(goal[kind]) if isinstance(x, str) and x[:1].isalpha()):
            raise RankrlError(
                f"{feature!r} has the {kind} {word!r}. Give a number, or the column's words in"
                " order, with --levels."
            )
    number = partial(on_scale, feature, levels=scales)
    return {k: list(map(number, x)) if isinstance(x, list) else number(x) for k, x in goal.items()}
