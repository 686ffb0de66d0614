"""How an option is described once, for Python, goals files and the command line alike."""

from dataclasses import dataclass
from typing import Any, get_type_hints


@dataclass(frozen=True)
class Kind:
    in_file: tuple[type, ...]  # What a goals file may hold
    on_command_line: Any


COLUMNS = Kind((str, int, list), list[str] | None)
COLUMNS_OR_ALL = Kind((bool, str, int, list), list[str] | None)
TEXT = Kind((str,), str | None)
TEXTS = Kind((list,), list[str] | None)
LABELS = Kind((list, str, int, float), list[str] | None)
TWO_TEXTS = Kind((list,), tuple[str, str] | None)
NAME_OR_NUMBER = Kind((str, int), str | None)
NUMBER = Kind((int, float), float | None)
WHOLE = Kind((int,), int | None)
FLAG = Kind((bool,), bool)
WORDS_BY_COLUMN = Kind((dict,), list[str] | None)


@dataclass(frozen=True)
class Option:
    kind: Kind
    help: str
    metavar: str | None = None
    default: Any = None


def options_of(*described: type) -> dict[str, Option]:
    """The options of TypedDicts whose keys are ``Annotated`` with an ``Option``."""
    return {
        name: hint.__metadata__[0]
        for table in described
        for name, hint in get_type_hints(table, include_extras=True).items()
        if hasattr(hint, "__metadata__")
    }
