"""Signs that a row or a column of a wide table does not hold measurements.

Each weighs how easily chance would give it: among small whole numbers, most patterns are chance.
"""

import math
import re

import numpy as np
import pandas as pd

from rankrl._base import Floats
from rankrl._tables.cells import name_key
from rankrl._tables.contents import is_measurement, is_missing
from rankrl._tables.measurements import finite
from rankrl._tables.summaries import (
    COUNT,
    EXTREMES,
    MEAN,
    TOTAL,
    chance_of_matching,
    matching_statistics,
    rounding_of,
    strength_of,
)

_ROW_NAME = re.compile(
    r"(trt|treatment|day|week|month|year|time|date|plot|rep|replicate|id|block|sample|no|nr|row"
    r"|subject|patient|animal|mouse|rat|plant|pot|tank|cage|well|unit|seed|run|fold|task"
    r"|data ?set|index|step|epoch|episode|trial|group|count|size)s?\.?( ?(id|no|#))?( ?\(.*\))?"
    r"|(#|no\.? of |number of |n_).*"
)
_DERIVED_NAME = re.compile(r"diff(erence)?|delta|δ|ratio|improvement")
_SELDOM = 0.003


def is_row_name(name: object) -> bool:
    return bool(_ROW_NAME.fullmatch(name_key(name)))


def _whole(values: Floats) -> bool:
    return bool((values % 1 == 0).all())


def _rounder(own: Floats, rest: Floats) -> bool:
    return bool(_whole(own) and rest.size and (rest % 1 != 0).mean() > 0.5)


def _gap(own: Floats, rest: Floats) -> float:
    """Between their ranges, and negative where those overlap."""
    return float(max(own.min() - rest.max(), rest.min() - own.max()))


def _distinct_values(values: Floats) -> float:
    """About how many values a measurement of this spread and precision can take."""
    return float(np.ptp(values) / (2 * min(map(rounding_of, values[:50]))) + 1)


def _in_even_steps(values: Floats) -> bool:
    """On the linear scale, or after any 0 on the logarithmic."""
    positive = values[int(values[0] == 0) :]
    scales = values, np.log(positive) if (positive > 0).all() else values[:0]
    return any(x.size > 2 and np.ptp(np.diff(x)) < 1e-9 * np.ptp(x) for x in scales)


def _in_order(values: Floats) -> bool:
    return bool((np.diff(values) >= 0).all() or (np.diff(values) <= 0).all())


def on_another_scale(own: Floats, rest: Floats) -> bool:
    if not own.size or not rest.size or _gap(own, rest) <= np.ptp(rest):
        return False
    return not 0.1 < np.median(np.abs(own)) / (np.median(np.abs(rest)) or 1.0) < 10


def header_verdict(names: Floats, columns: list[Floats]) -> str:
    """Whether a header of numbers holds "names" or "data", or is "doubtful" but likelier names."""
    body = np.concatenate(columns)
    if np.isnan(names).any() or not body.size:
        return "data"
    ordered = _in_order(names) and np.unique(names).size == names.size
    pairs = [(name, x) for name, x in zip(names, columns, strict=True) if x.size]
    far = [abs(name - np.median(x)) > 2 * np.ptp(x) + np.ptp(body) for name, x in pairs]
    series = ordered and (_in_even_steps(names) or _whole(names / 5) or names[0] == 0)
    if all(far) or (ordered and any(far)) or (series and _rounder(names, body)):
        return "names"
    return "doubtful" if series or _rounder(names, body) else "data"


def column_doubt(
    name: object, texts: list[str], own: Floats, rest: Floats, first: bool
) -> str | None:
    """Why a column, with the numbers ``own``, is unlike the ``rest`` of the table."""
    given = [text for text in texts if not is_missing(text, {})]
    derived = strength_of(name) == 2 or _DERIVED_NAME.fullmatch(name_key(name))
    if derived or (is_row_name(name) and (_whole(own) or _in_order(own))):
        return "its name says so"
    if 2 * sum(map(is_measurement, given)) < len(given):
        return "it holds words" if rest.size or len(set(given)) == len(given) > 2 else None
    if not own.size or not rest.size:
        return None
    rounder, gap, choices = _rounder(own, rest), _gap(own, rest), _distinct_values(rest)
    if np.ptp(own) == 0:
        if (
            "" in texts[:-1]
            and choices > 8
            and (own[0] == 1 or "" in texts[: texts.index(given[-1])])
        ):
            return "it marks some rows and leaves the rest empty"
        seldom = rounder or (gap > 0 and choices ** (1 - own.size) < _SELDOM)
        return "it is the same in every row" if own.size > 1 and own[0] and seldom else None
    if own.size < 3:
        return (
            "it has whole numbers, and the others have decimals"
            if rounder and first and gap > 0
            else None
        )
    unusual = rounder or gap > 0 or choices ** (2 - own.size) < _SELDOM or own[0] == own[1] - 1 == 1
    if _in_even_steps(own) and unusual and (first or own.size > 3) and choices > 5:
        return "it goes in even steps"
    numbering = np.array_equal(np.sort(own), np.arange(own.size) + 1)
    if rounder and (own.size > 5 or gap > 0 or numbering or (first and _in_order(own))):
        return "it has whole numbers, and the others have decimals"
    sorted_too = _in_order(rest[: own.size]) and gap <= 0
    fewest = 4 if gap > np.ptp(own) else 5 if gap > 0 else 7
    if first and _in_order(own) and own.size >= fewest and choices > 8 and not sorted_too:
        return "it is in order, and unlike the others"
    if strength_of(name) == 1 and gap > 0 and (rest.size > own.size or _whole(own)):
        return "its name says so"
    return None


def sums_up(own: Floats, head: Floats) -> bool:
    """Whether a sub-column holds a statistic of its ``head``, or is a spread beside a mean."""
    if not own.size or head.size < 2:
        return False
    if own.size < head.size - 1:
        return all(
            matching_statistics(x, head, False) - EXTREMES and chance_of_matching(x, head) < 0.05
            for x in own
        )
    return bool(own.min() >= 0 and 3 * own.max() < head.min()) or (
        np.ptp(own) == 0 and _rounder(own, head)
    )


def _beside_columns(row: Floats, others: Floats) -> list[tuple[float, Floats]]:
    """Each number of the row with its column's others. None if there are too few to judge by."""
    pairs = [(x, finite(column)) for x, column in zip(row, others, strict=True) if x == x]
    return pairs if len(pairs) > 1 and all(column.size > 1 for _, column in pairs) else []


def _outside(pairs: list[tuple[float, Floats]]) -> bool:
    return all(not column.min() <= x <= column.max() for x, column in pairs)


def _far(pairs: list[tuple[float, Floats]]) -> bool:
    fewest, grain = min(x.size for _, x in pairs), 2 * min(map(rounding_of, pairs[0][1][:50]))
    reach = 2.5 if fewest > 3 else 5 if fewest > 2 else 15
    return all(abs(x - np.median(column)) > reach * (np.ptp(column) + grain) for x, column in pairs)


def numbers_the_columns(first: Floats, below: Floats) -> bool:
    """Whether a first row (K,) may number or label the columns of the rows ``below``."""
    pairs = _beside_columns(first, below)
    if not pairs or not _whole(finite(first)):
        return False
    beyond = np.mean([_outside([pair]) for pair in pairs])
    rounder = _rounder(finite(first), finite(below)) and beyond > (0.5 if len(pairs) > 2 else 1)
    return _far(pairs) or bool(rounder)


def footer_doubt(last: Floats, above: Floats) -> str | None:
    """Why a row (K,) may sum up the rows ``above`` (K, rows)."""
    if not (pairs := _beside_columns(last, above)):
        return None
    found = set.intersection(*(matching_statistics(x, column, False) for x, column in pairs))
    chance = math.prod(chance_of_matching(*pair) for pair in pairs)
    rounder, coarse = (
        _rounder(finite(last), finite(above)),
        _whole(finite(last)) and _whole(finite(above)),
    )
    if all(abs(x - column.mean()) < 0.02 * column.std() for x, column in pairs) and (
        not coarse or chance < 0.1
    ):
        return "holds the mean of each column above it"
    beyond = _outside(pairs) and (TOTAL in found or not coarse)
    seldom = chance < (0.05 if MEAN in found and not coarse else _SELDOM / 3)
    if found - EXTREMES and (beyond or seldom or (COUNT in found and rounder)):
        kind = "mean" if MEAN in found else "total" if TOTAL in found else "same statistic"
        return f"holds the {kind} of each column above it"
    if _far(pairs) or ((not coarse or _outside(pairs)) and _is_of_ranks(last, above)):
        return "is unlike the rows above it, and may hold their ranks, wins or a statistic"
    return None


def _is_of_ranks(last: Floats, above: Floats) -> bool:
    """Whether a row holds each column's mean rank or its wins, whichever way is better."""
    if np.isnan(last).any() or np.isnan(above).any() or _distinct_values(above.ravel()) < 12:
        return False
    rounding = 1e-9 if _whole(last) else max(map(rounding_of, last))
    for signed in above, -above:
        ranks = pd.DataFrame(signed).rank().to_numpy().mean(axis=1)
        wins = (signed == signed.min(axis=0)).sum(axis=1)
        if np.allclose(last, ranks, rtol=0, atol=rounding) or np.array_equal(last, wins):
            return True
    return False
