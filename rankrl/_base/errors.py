"""The error that bad input gets, and the checks and phrases that its messages share."""

import difflib
import math
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from numbers import Integral, Real
from typing import NamedTuple

import numpy as np

from rankrl._base.wording import option


class Cell(NamedTuple):
    """A place in a table, named as the error's message names it."""

    row: str
    column: str


class RankrlError(ValueError):
    """Bad input. The message names the cause, and the attributes say where it lies.

    Args:
        message: What is wrong, and what would mend it.
        options: The arguments that are at fault or would settle it, the likeliest first.
        features: Those whose goal is at fault.
        cells: The cells of the table that are, each with a ``row`` and a ``column``.
    """

    def __init__(
        self,
        *message: object,
        options: Iterable[str] = (),
        features: Iterable[object] = (),
        cells: Iterable[Cell] = (),
    ) -> None:
        super().__init__(*message)
        self.options, self.features, self.cells = tuple(options), tuple(features), tuple(cells)


@contextmanager
def about(*options: str, features: Iterable[object] = ()) -> Iterator[None]:
    """The errors inside are also about these options, and these features' goals."""
    try:
        yield
    except RankrlError as error:
        error.options += tuple(x for x in options if x not in error.options)
        error.features += tuple(x for x in features if x not in error.features)
        raise


class RankrlWarning(UserWarning):
    """Work goes on, but probably not as it was meant to."""


def caution(message: str) -> None:
    """Warn, at the line of the user's own code that led here."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("rankrl."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RankrlWarning, stacklevel=level)


def listing(items: Iterable[object], most: int = 8) -> str:
    """``a, b and c``, cut short when there are many."""
    words = [str(item) for item in items]
    if len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def unknown(kind: str, name: object, known: Iterable[object], where: str = "") -> RankrlError:
    """The error for a name that is not among ``known``. It suggests the nearest."""
    by_text = {str(item).casefold(): item for item in known}
    nearest = difflib.get_close_matches(str(name).casefold(), by_text, n=1, cutoff=0.5)
    hint = f" Did you mean {by_text[nearest[0]]!r}?" if nearest else ""
    choices = listing(map(repr, by_text.values()), most=25) or "none"
    return RankrlError(f"{where}There is no {kind} {name!r}.{hint} The choices are {choices}.")


def _must_be(name: str, what: str) -> RankrlError:
    """``name`` is an option's, or else a phrase."""
    if not name.isidentifier():
        return RankrlError(f"{name} must be {what}")
    return RankrlError(f"{option(name)} must be {what}", options=[name])


def one_of(name: str, value: object, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise _must_be(name, f"one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value


def number(
    name: str,
    value: object,
    least: float = -math.inf,
    most: float = math.inf,
    *,
    above: float = -math.inf,
) -> float:
    """``value`` as a finite float within bounds."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise _must_be(name, f"a finite number, not {value!r}.")
    result = float(value)
    if not least <= result <= most or result <= above:
        bounds = {"above": above, "at least": least, "at most": most}
        allowed = [f"{word} {limit:g}" for word, limit in bounds.items() if math.isfinite(limit)]
        negative = " It cannot be negative." if result < 0 == least else ""
        raise _must_be(name, f"{' and '.join(allowed)}, not {result:g}.{negative}")
    return result


def whole(name: str, value: object, least: int = 0, most: float = math.inf) -> int:
    """``value`` as an int within bounds."""
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        allowed = f"from {least} to {most:,}" if math.isfinite(most) else f"of at least {least}"
        raise _must_be(name, f"a whole number {allowed}, not {value!r}.")
    return int(value)


def checked_seed(seed: object) -> int:
    """The seed, or a fresh one for None, so that it can be recorded."""
    if seed is None:
        return int(np.random.default_rng().integers(2**63))
    return whole("seed", seed)


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise _must_be(name, f"True or False, not {value!r}.")
    return bool(value)
