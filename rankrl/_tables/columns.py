"""Which columns hold a feature, and the account of those that are left."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rankrl._base import Cell, Floats, RankrlError, about, option, unknown
from rankrl._tables.cells import name_key, names_in, text_of
from rankrl._tables.contents import is_measurement, is_missing
from rankrl._tables.header import REPLICATE
from rankrl._tables.measurements import finite, rough_numbers
from rankrl._tables.table import Table

_SAMPLE = 2_000  # Rows that show what kind a column is


def numbers_in(table: Table, column: int) -> Floats:
    """Its first cells as numbers, and NaN for the rest."""
    return rough_numbers(table, column, _SAMPLE)


def texts_in(table: Table, column: int) -> list[str]:
    return [text_of(cell) for cell in table.columns[column].iloc[:_SAMPLE]]


def is_numeric(table: Table, column: int) -> bool:
    """Whether it has numbers, and no more words than those."""
    cells = [text for text in texts_in(table, column) if not is_missing(text, {})]
    return bool(cells) and 2 * sum(map(is_measurement, cells)) >= len(cells)


def is_unnamed(table: Table, column: int) -> bool:
    return not text_of(table.names[column]) and column not in table.from_index


def sub_columns(table: Table, column: int, widest: int = 1) -> list[int]:
    """The column, and those after it that are headed as its replicates or have no name.

    One without numbers ends them, unless it is among the first ``widest`` or a name follows it.
    """
    found, name = [column], table.names[column]
    for i in range(column + 1, len(table.names)):
        if i in table.ledger.columns or i not in table.columns:
            if is_unnamed(table, i):
                continue
            break
        if not (is_unnamed(table, i) or table.names[i] == name):
            break
        if is_numeric(table, i):
            found.append(i)
        elif any(texts_in(table, i)) or i - column >= widest:
            break
    return found


def named_replicates(table: Table, given: Any) -> list[int]:
    """Each name may be a range of columns, such as Rep1:Rep4."""
    found: list[int] = []
    for name in names_in("replicates", given):
        ends = str(name).split(":") if not table.candidates(name) else [name]
        first, last = (
            table.find(end, "replicates") for end in (ends if len(ends) == 2 else [name, name])
        )
        found += range(min(first, last), max(first, last) + 1)
    return list(dict.fromkeys(found))


def feature_columns(table: Table, name: Any) -> list[int]:
    """One column, or those that the header gives as its replicates."""
    found = table.candidates(name)
    if len(found) > 1 and set(found[1:]) <= table.replicates:
        return found
    if not found and (replicates := replicate_range(table)):
        raise table.error(
            f"{unknown('column', name, filter(text_of, table.names))} If the columns {replicates}"
            f" are its replicates, add {option('replicates', replicates)}.",
            "replicates",
            "goals",
            features=[name],
        )
    with about(features=[name]):
        return [table.find(name, "goals")]


def replicate_range(table: Table) -> str | None:
    """Such as Rep1:Rep4, if several columns in a row are named so."""
    found = [i for i, name in enumerate(table.names) if REPLICATE.fullmatch(name_key(name))]
    if len(found) < 2 or found[-1] - found[0] >= len(found):
        return None
    return f"{table.option_for(found[0])}:{table.option_for(found[-1])}"


def cells_named(table: Table, column: int) -> str:
    rows = np.flatnonzero(~np.isnan(numbers_in(table, column))).tolist() or [0]
    if table.index is not None:
        return f"column {table.column_name(column)}"
    return ":".join(
        dict.fromkeys(f"{table.letter(column)}{table.rows[i]}" for i in (rows[0], rows[-1]))
    )


def cells_with_numbers(table: Table, column: int) -> list[Cell]:
    return table.cells_in(~np.isnan(numbers_in(table, column)), column)


def account_for_columns(table: Table, measured: Sequence[int]) -> None:
    """State why each unused column was left out, or stop at numbers that have no reason."""
    settled = table.ledger.columns
    left = [i for i in range(len(table.names)) if i not in settled and i not in table.from_index]
    named, apart, labels = [], [], []
    for i in left:
        owner = next((k for k in range(i, -1, -1) if not is_unnamed(table, k)), None)
        if owner == i:
            named.append(i)
        elif not any(texts_in(table, i)):
            continue
        elif not is_numeric(table, i) or (i < min(measured) and _counts_rows(table, i)):
            labels.append(i)
        elif owner in left:
            named.append(i)
        elif owner is not None and not all(is_numeric(table, k) for k in range(owner + 1, i)):
            apart.append(i)
        else:
            raise _unread_numbers(table, i, owner)
    table.leave_columns(named, "Not asked for: {}.")
    table.leave_columns(labels, "Left out as labels or remarks without a name: {}.")
    dense = any(2 * np.isfinite(x).sum() > x.size for x in (numbers_in(table, i) for i in apart))
    table.leave_columns(
        apart, "Left out as standing apart from the table, without a name: {}.", dense
    )


def _unread_numbers(table: Table, column: int, owner: int | None) -> RankrlError:
    """``owner`` is the nearest column before it that has a name."""
    problem = f"The numbers in {cells_named(table, column)} have no name, and would not be read."
    options = ["drop_columns"]
    if owner is not None:
        span = f"{table.option_for(owner)}:{table.option_for(column)}"
        problem += f" If they are replicates, say so with {option('replicates', span)}."
        options.insert(0, "replicates")
    problem += f" To leave them out, use {table.naming('drop_columns', column)}."
    return table.error(problem, *options, cells=cells_with_numbers(table, column))


def _counts_rows(table: Table, column: int) -> bool:
    numbers = numbers_in(table, column)
    return bool((finite(numbers) % 1 == 0).all())
