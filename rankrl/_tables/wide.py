"""Tables with a column, or several, for each treatment.

Nothing in such a table says which columns and rows are measurements, so each guess is checked.
"""

import math
import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from rankrl._base import Bools, Floats, RankrlError, listing
from rankrl._tables.cells import name_key, text_of
from rankrl._tables.clutter import named_rows
from rankrl._tables.columns import is_numeric, is_unnamed, numbers_in, sub_columns, texts_in
from rankrl._tables.layouts import filled_cells, refuse_summary_columns, stack, with_column
from rankrl._tables.measurements import (
    is_missing,
    is_summary_cell,
    levels_of,
    loosely,
    read_measurements,
    rough_numbers,
)
from rankrl._tables.options import ReadOptions
from rankrl._tables.summaries import (
    EXTREMES,
    MEAN,
    TOTAL,
    chance_of_matching,
    matching_statistics,
    rounding_of,
    strength_of,
    unsettled,
)
from rankrl._tables.table import Table

_ROW_NAME = re.compile(
    r"(trt|treatment|day|week|month|year|time|date|plot|rep|replicate|id|block|sample|no|nr|row"
    r"|subject|plant|unit|seed|run|fold|task|data ?set|index|step|epoch|episode|trial|group)"
    r"s?\.?( ?(id|no|#))?( ?\(.*\))?|(#|no\.? of |number of |n_).*|count|size|diff(erence)?|ratio"
)
_FOOTER_ROWS = 6


def is_row_name(name: object) -> bool:
    return bool(_ROW_NAME.fullmatch(name_key(name)))


def treatment_columns(table: Table, named: Sequence[Any]) -> list[list[int]]:
    """Each treatment's columns: of those named, or of all that have a header and no other role."""
    free = [
        i
        for i in range(len(table.names))
        if i not in table.ledger.columns and i not in table.from_index
    ]
    heads = [
        i
        for i in free
        if text_of(table.names[i]) and (i - 1 not in free or table.names[i] != table.names[i - 1])
    ]
    if named:
        heads = [_head(table, name) for name in named]
    elif not any(map(text_of, table.names)):
        heads = [i for i in free if any(texts_in(table, i))]
        table.names[:] = [table.letter(i) if i in heads else "" for i in range(len(table.names))]
    else:
        heads = [_head(table, table.names[i]) for i in heads]
    starts = [i for i, name in enumerate(table.names) if text_of(name)]
    widest = max([end - start for start, end in pairwise(starts)], default=1)
    groups = [sub_columns(table, head, widest) for head in heads]
    return [group for group in groups if named or any(any(texts_in(table, i)) for i in group)]


def _head(table: Table, name: Any) -> int:
    found = table.candidates(name)
    adjacent = (
        found and found[-1] - found[0] < len(found) and len({table.names[i] for i in found}) == 1
    )
    return found[0] if adjacent else table.find(name)


def stack_wide(
    table: Table, groups: list[list[int]], feature: Any, guessed: bool, options: ReadOptions
) -> tuple[Table, Floats]:
    """A row for each cell in use. The table's last column is the treatment."""
    if not groups:
        raise RankrlError(f"{table.where}There are no columns of measurements.")
    columns = [i for group in groups for i in group]
    blank = ~filled_cells(table, [[i] for i in columns])[0]
    if not blank.all():
        table = table.without(
            blank, f"Left out for having no measurement: {table.rows_named(blank)}."
        )
    if guessed:
        if options.get("header") is None:
            _refuse_numbers_for_names(table, groups)
        _refuse_what_is_no_treatment(table, groups, feature, options)
    for group in groups:
        refuse_summary_columns(table, group)
    _refuse_footers(
        table, columns, named_rows(table, columns, "keep_rows", options.get("keep_rows"))
    )
    stacked, values, places = stack(table, [columns], [feature], options)
    names = [_name(table, group[0]) for group in groups]
    spread = ", with the unnamed columns after it" if len(columns) > len(groups) else ""
    table.notes.append(f"Each of the columns {listing(names)} is a treatment{spread}.")
    owners = [name for name, group in zip(names, groups, strict=True) for _ in group]
    return with_column(stacked, "treatment", pd.Series([owners[k] for k in places])), values


def _name(table: Table, column: int) -> Any:
    name = table.names[column]
    if isinstance(name, tuple):
        return table.parts[column][-1]
    return name if text_of(name) else table.letter(column)


def settle_row_labels(table: Table, guessed: bool, blocked: bool) -> None:
    """An unnamed column before the treatments may pair their units."""
    first = next((i for i in range(len(table.names)) if not is_unnamed(table, i)), 0)
    for i in (*range(first), *table.from_index):
        texts = [text for text in texts_in(table, i) if text]
        if i in table.ledger.columns or 2 * len(texts) <= min(table.rows.size, 2000) or blocked:
            continue
        advice = f"If the units of a row belong together, give --block {table.option_for(i)}."
        numbered = texts in ([str(k + start) for k in range(len(texts))] for start in (0, 1))
        if guessed and not numbered and i not in table.from_index:
            raise RankrlError(
                f"{table.where}The unnamed column {table.letter(i)} seems to label the rows."
                f" {advice} If not, use --drop-columns {table.option_for(i)}."
            )
        table.leave_columns(
            [i],
            "Left out as the rows' labels: {}. " + advice.replace("{", "{{").replace("}", "}}"),
            guess=True,
        )


def _refuse_numbers_for_names(table: Table, groups: list[list[int]]) -> None:
    """Doses may head the columns. A first row of measurements may not."""
    heads = [group[0] for group in groups if is_numeric(table, group[0])]
    names = np.array(
        [
            loosely(
                re.sub(r"[*†a-z]{1,2}$|(?<=\d\.\d)\.\d$", "", text_of(table.names[i]))
                if table.source
                else table.names[i]
            )
            for i in heads
        ]
    )
    if (
        table.typed
        or not heads
        or not all(
            x == x or is_missing(table.names[i], {}) for x, i in zip(names, heads, strict=True)
        )
    ):
        return
    columns = [x[np.isfinite(x)] for x in (numbers_in(table, i) for i in heads)]
    body, steps = np.concatenate(columns), np.diff(names)
    ordered = (steps > 0).all() or (steps < 0).all()
    rounder = (names % 1 == 0).all() and (body % 1 != 0).mean() > 0.5
    far = [
        abs(name - np.median(x)) > 2 * np.ptp(x) + np.ptp(body)
        for name, x in zip(names, columns, strict=True)
        if x.size
    ]
    if np.isnan(names).any() or not (
        (rounder and (ordered or names.size > 2)) or (any(far) and (ordered or all(far)))
    ):
        raise RankrlError(
            f"{table.where}The header, {listing(table.names[i] for i in heads)}, looks like a"
            " row of measurements. If those are the treatments, say so with --header 1. If the"
            " table has no header, use --header 0."
        )


def _refuse_what_is_no_treatment(
    table: Table, groups: list[list[int]], feature: Any, options: ReadOptions
) -> None:
    numbers = [np.array([numbers_in(table, i) for i in group]) for group in groups]
    for k, (column, *others) in enumerate(groups):
        if any(map(is_summary_cell, texts_in(table, column))):
            read_measurements(table, column, feature, options)
        rest = np.concatenate([np.empty(0), *(x.ravel() for i, x in enumerate(numbers) if i != k)])
        doubt = (
            None
            if others
            else _doubt(
                table,
                column,
                rest[np.isfinite(rest)],
                k == 0,
                levels_of(feature, options) is not None,
            )
        )
        if doubt:
            name = table.option_for(column)
            raise RankrlError(
                f"{table.where}The column {table.column_name(column)} seems to label or sum the"
                f" rows: {doubt}. Give it as --block {name}, leave it out with --drop-columns"
                f" {name}, or name the treatments' columns with --treatment."
            )
    if all(len(group) == 1 for group in groups):
        advice = " If they are a treatment's, name the treatments' columns with --treatment."
        refuse_summary_columns(table, [group[0] for group in groups], advice)


def _doubt(table: Table, column: int, rest: Floats, first: bool, worded: bool) -> str | None:
    """Why a column is unlike the ``rest`` of the numbers."""
    name, numbers, texts = table.names[column], numbers_in(table, column), texts_in(table, column)
    if strength_of(name) == 2 or is_row_name(name):
        return "its name says so"
    if not is_numeric(table, column):
        given = [text for text in texts if not is_missing(text, {})]
        return (
            "it holds words"
            if given and (rest.size or len(set(given)) == len(given) > 2) and not worded
            else None
        )
    own = numbers[np.isfinite(numbers)]
    if not own.size or not rest.size:
        return None
    whole = (own % 1 == 0).all()
    rounder = whole and (rest % 1 != 0).mean() > 0.5
    apart = own.min() > rest.max() or own.max() < rest.min()
    rising, coarse = (
        (np.diff(own) >= 0).all() or (np.diff(own) <= 0).all(),
        np.unique(rest).size < min(8, rest.size / 2),
    )
    if (
        np.unique(own).size == 1
        and own.size < len(texts)
        and "" in texts[: len(texts) - 1]
        and not coarse
    ):
        marks = own[0] == 1 or "" in texts[: int(np.flatnonzero(np.isfinite(numbers))[-1])]
        return "it marks some rows and leaves the rest empty" if marks else None
    if np.unique(own).size == 1:
        return (
            "it is the same in every row"
            if own.size > 1 and own[0] and not coarse and (apart or rounder)
            else None
        )
    positive = own[own > 0]
    even = any(
        x.size > 2 and np.ptp(x) and np.ptp(np.diff(x)) < 1e-9 * np.ptp(x)
        for x in (own, np.log(positive if own.size - positive.size < 2 else own[:0]))
    )
    if even and (first or own.size > 3) and (own.size > 3 or not coarse):
        return "it goes in even steps"
    if (
        rounder
        and (own.size > 5 or apart or (first and rising and own.size > 2))
        and (own.size > 2 or first)
    ):
        return "it has whole numbers, and the others have decimals"
    if (
        first
        and rising
        and own.size > (4 if apart else 6)
        and not coarse
        and (apart or not _rise_together(table, rest))
    ):
        return "it is in order, and unlike the others"
    if strength_of(name) == 1 and apart:
        return "its name says so"
    scale = np.median(np.abs(own)) / (np.median(np.abs(rest)) or 1.0)
    if (
        apart
        and not 0.1 < scale < 10
        and rest.size > own.size
        and np.ptp(rest) < abs(np.median(own) - np.median(rest))
    ):
        table.warnings.append(
            f"The column {name!r} is on another scale than the rest. If it is no treatment, leave"
            " it out with --drop-columns."
        )
    return None


def _rise_together(table: Table, rest: Floats) -> bool:
    """Whether the next column is in order too, as when each was sorted."""
    steps = np.diff(rest[: table.rows.size])
    return bool((steps >= 0).all() or (steps <= 0).all())


def _refuse_footers(table: Table, columns: list[int], kept: Bools) -> None:
    """A wide table may have no column in which to write "Mean", so look at the numbers."""
    size = table.rows.size
    values = np.array([rough_numbers(table, i) for i in columns])
    # Rows that were left out for a reason make no gap.
    steps = np.diff(
        np.searchsorted(np.setdiff1d(table.ledger.rows, table.ledger.explained), table.rows)
    )
    gaps = (np.flatnonzero(steps > 1) + 1).tolist()
    for row in range(max(size - _FOOTER_ROWS, 1), size):
        reason = _footer(values[:, row], values[:, :row]) if row > 2 else None
        if not table.typed and gaps and row == gaps[-1] and size - row <= 4:
            reason = reason or "stands apart from the table, and may be a summary"
        if reason and not kept[row]:
            raise unsettled(table, np.arange(size) >= row, reason)


def _footer(last: Floats, above: Floats) -> str | None:
    """Why a row (K,) may sum up the rows ``above`` (K, rows)."""
    pairs = [
        (x, column[np.isfinite(column)]) for x, column in zip(last, above, strict=True) if x == x
    ]
    if len(pairs) < 2 or any(column.size < 2 for _, column in pairs):
        return None
    found = set.intersection(*(matching_statistics(x, column, False) for x, column in pairs))
    # Coarse numbers may match a mean by chance. Outside the columns' range, a match is no chance.
    chance = math.prod(chance_of_matching(*pair) for pair in pairs)
    outside = all(not column.min() <= x <= column.max() for x, column in pairs)
    if all(abs(x - column.mean()) < 0.02 * column.std() for x, column in pairs):
        return "holds the mean of each column above it"
    if found - EXTREMES and (outside or chance < (0.05 if MEAN in found else 0.003)):
        kind = "mean" if MEAN in found else "total" if TOTAL in found else "same statistic"
        return f"holds the {kind} of each column above it"
    far = all(abs(x - np.median(column)) > 5 * np.ptp(column) > 0 for x, column in pairs)
    if far or _is_of_ranks(last, above):
        return "is unlike the rows above it, and may hold their ranks, wins or a statistic"
    return None


def _is_of_ranks(last: Floats, above: Floats) -> bool:
    """Whether a row holds each column's mean rank or its wins, whichever way is better."""
    if (
        not (np.isfinite(last).all() and np.isfinite(above).all())
        or np.unique(above).size < above.size / 2
    ):
        return False
    for signed in above, -above:
        ranks = pd.DataFrame(signed).rank().to_numpy()
        wins = (signed == signed.min(axis=0)).sum(axis=1)
        if np.allclose(
            last,
            ranks.mean(axis=1),
            rtol=0,
            atol=max(map(rounding_of, last)) if (last % 1).any() else 1e-9,
        ) or np.array_equal(last, wins):
            return True
    return False
