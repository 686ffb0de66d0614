"""Groups that are not told apart, as letters."""

from itertools import groupby
from typing import Any

import numpy as np

from rankrl._base import Floats
from rankrl._report.numbers import SURE
from rankrl._results import (
    Ranking,
    groups_of,
    letter,
    view_of,
)

LETTERS_NOTE = (
    f"Two treatments share a letter unless one is the better with probability {SURE:.0%} or more."
    " Beating each rival is easier than beating all, so a letter of its own need not mean a winner."
)


def _text(groups: list[int], brief: bool) -> str:
    runs = [[x for _, x in run] for _, run in groupby(enumerate(groups), lambda x: x[1] - x[0])]
    return "".join(
        f"{letter(run[0])}–{letter(run[-1])}"
        if brief and len(run) > 4
        else "".join(map(letter, run))
        for run in runs
    )


def letters_of_ranking(result: Ranking, feature: Any = None, brief: bool = False) -> list[str]:
    """``brief`` writes abcde as a–e."""
    return [_text(groups, brief) for groups in view_of(result).letter_groups(feature, SURE)]


def tukey_letters(p_values: Floats, order: list[int]) -> list[str]:
    """At the 5% level. There are none without a test."""
    if np.isnan(p_values).all():
        return [""] * len(order)
    return [_text(groups, brief=True) for groups in groups_of(p_values < 0.05, order)]
