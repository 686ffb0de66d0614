"""How a message names an option: as an argument, a flag or a control, by who reads it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Wording = Callable[[str, object], str]  # From an option's name, and its value or None


def as_argument(name: str, value: object) -> str:
    return name if value is None else f"{name}={value!r}"


_wording: ContextVar[Wording] = ContextVar("wording", default=as_argument)


def option(name: str, value: object = None) -> str:
    """The option as this reader would set it: ``fill_down=True``, or ``--fill-down``."""
    return _wording.get()(name, value)


@contextmanager
def worded(wording: Wording) -> Iterator[None]:
    """Errors, warnings and notes that are made inside name their options this way."""
    token = _wording.set(wording)
    try:
        yield
    finally:
        _wording.reset(token)
