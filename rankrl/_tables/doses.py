"""From labels such as "120 ppm" or "N60" to amounts."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from rankrl._base import RankrlError
from rankrl._tables.numbers import parse
from rankrl._tables.table import name_key

_AMOUNT = re.compile(r"((?<![\w)])[-−])?(\d+(?:[.,]\d+)*|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)


@dataclass(frozen=True)
class DoseForm:
    """What stands around the number in a set of labels."""

    before: str = ""
    after: str = ""

    def label(self, amount: float) -> Any:
        number = int(amount) if amount.is_integer() and abs(amount) < 1e15 else amount
        return f"{self.before}{number:.12g}{self.after}" if self.before or self.after else number

    @property
    def key(self) -> tuple[str, str]:
        return name_key(self.before), "".join(self.after.replace("µ", "μ").split())


def _readings(label: object, decimal: str | None) -> list[tuple[float, DoseForm]]:
    """Each number in the label, with what stands around it."""
    if isinstance(label, Real) and not isinstance(label, bool):
        return [(float(label), DoseForm())] if math.isfinite(label) else []
    text, found = label.strip() if isinstance(label, str) else "", []
    for match in _AMOUNT.finditer(text):
        digits = match[0].replace("−", "-")
        amounts = {parse(digits, mark) for mark in decimal or ".,"} - {None}
        if len(amounts) > 1 and "," in digits:
            raise RankrlError(
                f"The dose {label!r} could have a decimal comma or a thousands separator."
                " Say which is the decimal mark, with --decimal . or --decimal ,"
            )
        amount = next(iter(amounts), None) if len(amounts) < 2 else parse(digits, ".")
        if amount is not None and math.isfinite(amount):
            found.append((amount, DoseForm(text[: match.start()], text[match.end() :])))
    return found


def read_doses(labels: Sequence[Any], decimal: str | None = None) -> tuple[list[float], DoseForm]:
    """The labels must differ in one number alone. A bare number is taken to be in the same unit."""
    readings = [_readings(label, decimal) for label in labels]
    for label, found in zip(labels, readings, strict=True):
        if not found:
            raise RankrlError(
                f"The dose {label!r} is not a number. Write each dose as an amount, such as 120 or"
                " '120 ppm', and an untreated control as 0."
            )
    bare = DoseForm()
    dressed = [(x, found) for x, found in zip(labels, readings, strict=True) if found[0][1] != bare]
    for _, form in dressed[0][1] if dressed else [(0.0, bare)]:
        fitting = [
            [x for x, own in found if own == bare or own.key == form.key] for found in readings
        ]
        if all(fitting):
            return [amounts[0] for amounts in fitting], form
    odd = next(label for label, amounts in zip(labels, fitting, strict=True) if not amounts)
    raise RankrlError(
        f"The doses {dressed[0][0]!r} and {odd!r} differ in more than one number. Give all doses in"
        " one unit, and any other factor in a column of its own."
    )


def look_like_doses(labels: Sequence[Any]) -> bool:
    """Not 1, 2, 3 or T1, T2, T3, which are as likely to be codes."""
    try:
        amounts, form = read_doses(labels)
    except RankrlError:
        return False
    whole = all(amount.is_integer() for amount in amounts)
    codes = whole and np.median(np.diff(np.sort(amounts))) == 1 if len(amounts) > 1 else True
    return len(set(amounts)) == len(labels) > 2 and (bool(form.after.strip()) or not codes)
