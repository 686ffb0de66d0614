"""Settings in TOML, so that an analysis can be repeated."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from rankrl._errors import RankrlError, unknown, whole
from rankrl._files import PathLike, read_toml
from rankrl._goals import Goal, as_goals, goal_table
from rankrl._tables.labels import plain

VERSION = 1

_TEXT, _LIST, _NUMBER = (str,), (list,), (int, float)
_KEYS: dict[str, tuple[type, ...]] = {
    **dict.fromkeys(["treatment", "block", "unit", "by"], (str, int, list)),
    **dict.fromkeys(["model", "cells", "encoding", "separator", "decimal"], _TEXT),
    **dict.fromkeys(["u", "alpha"], _NUMBER),
    **dict.fromkeys(["draws", "chains", "seed"], (int,)),
    **dict.fromkeys(["missing", "long"], _LIST),
    **dict.fromkeys(["wide", "fill_down"], (bool,)),
    **dict.fromkeys(["goals", "levels"], (dict,)),
    "sheet": (str, int),
}
_KIND_NAMES = {
    str: "text",
    int: "a whole number",
    float: "a number",
    list: "a list",
    bool: "true or false",
    dict: "a table",
}


@contextmanager
def located(place: object) -> Iterator[None]:
    """Say where in a file the errors inside are."""
    try:
        yield
    except RankrlError as error:
        raise RankrlError(f"{place}: {error}") from None


def check_keys(table: Mapping[str, Any], allowed: Iterable[str]) -> None:
    for key in table:
        if key not in allowed:
            raise unknown("key", key, allowed)


def checked_table(
    table: Mapping[str, Any], kinds: Mapping[str, tuple[type, ...]]
) -> dict[str, Any]:
    """A file's top level, checked for its version, its keys and their types."""
    rest = dict(table)
    if (version := whole("version", rest.pop("version", VERSION), 1)) > VERSION:
        raise RankrlError(f"version is {version}, and this rankrl reads up to {VERSION}. Upgrade.")
    check_keys(rest, kinds)
    for key, value in rest.items():
        if type(value) not in kinds[key]:
            allowed = " or ".join(_KIND_NAMES[kind] for kind in kinds[key])
            raise RankrlError(f"{key} must be {allowed}, not {value!r}.")
    return rest


def read_settings(path: PathLike) -> dict[str, Any]:
    """The arguments of ``rank`` that a TOML file holds: ``rank(data, **read_settings(path))``."""
    table = read_toml(path)
    with located(path):
        if "goals" not in table:
            raise RankrlError(
                'There is no [goals] table. Add one, with lines such as grain = "max".'
            )
        settings = checked_table(table, _KEYS)
        for feature, levels in settings.get("levels", {}).items():
            if not isinstance(levels, list):
                raise RankrlError(f"levels.{feature} must be a list, from lowest to highest.")
        return {**settings, "goals": as_goals(settings["goals"])}


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return (
            "{ " + ", ".join(f"{_key(key)} = {_toml(part)}" for key, part in value.items()) + " }"
        )
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(plain(value), ensure_ascii=False, default=str)


def _key(name: object) -> str:
    return str(name) if re.fullmatch(r"[\w-]+", str(name), re.ASCII) else _toml(str(name))


def _goal_line(feature: object, goal: Goal) -> str:
    table = goal_table(goal)
    if table is None:
        return f"# {_key(feature)}: a Deviation, which is code and has to be given in Python"
    defaults = {"importance": 1, "tolerance": 0}
    return f"{_key(feature)} = {_toml({k: v for k, v in table.items() if defaults.get(k) != v})}"


def toml_lines(table: Mapping[str, Any]) -> str:
    """TOML has no None, so those keys are left out."""
    return "".join(f"{_key(k)} = {_toml(v)}\n" for k, v in table.items() if v is not None)


def settings_text(settings: Mapping[str, Any]) -> str:
    """A result's settings, as a file that ``read_settings`` reads."""
    options = {key: value for key, value in settings.items() if key in _KEYS and key != "goals"}
    goals = [f"{_goal_line(*item)}\n" for item in settings.get("goals", {}).items()]
    return toml_lines({"version": VERSION, **options}) + "".join(
        ["\n[goals]\n", *goals] if goals else []
    )
