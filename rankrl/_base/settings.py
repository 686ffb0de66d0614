"""Checking and writing settings in TOML."""

import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from rankrl._base.arrays import as_scalar
from rankrl._base.errors import RankrlError, unknown, whole
from rankrl._base.wording import option

SETTINGS_VERSION = 1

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
        error.args = (f"{place}: {error}",)
        raise


def check_keys(table: Mapping[str, Any], allowed: Iterable[str]) -> None:
    for key in table:
        if key not in allowed:
            raise unknown("key", key, allowed)


def checked_table(
    table: Mapping[str, Any], kinds: Mapping[str, tuple[type, ...]]
) -> dict[str, Any]:
    """A file's top level, checked for its version, its keys and their types."""
    rest = dict(table)
    if (version := whole("version", rest.pop("version", SETTINGS_VERSION), 1)) > SETTINGS_VERSION:
        raise RankrlError(
            f"version is {version}, and this rankrl reads up to {SETTINGS_VERSION}. Upgrade."
        )
    check_keys(rest, kinds)
    for key, value in rest.items():
        if type(value) not in kinds[key]:
            allowed = " or ".join(_KIND_NAMES[kind] for kind in kinds[key])
            raise RankrlError(f"{option(key)} must be {allowed}, not {value!r}.", options=[key])
    return rest


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return (
            "{ "
            + ", ".join(f"{toml_key(key)} = {_toml(part)}" for key, part in value.items())
            + " }"
        )
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, float) and value == math.inf:
        return "inf"
    return json.dumps(as_scalar(value), ensure_ascii=False, default=str)


def toml_key(name: object) -> str:
    return str(name) if re.fullmatch(r"[\w-]+", str(name), re.ASCII) else _toml(str(name))


def toml_lines(table: Mapping[str, Any]) -> str:
    """TOML has no None, so those keys are left out."""
    return "".join(f"{toml_key(k)} = {_toml(v)}\n" for k, v in table.items() if v is not None)
