"""Rows under the header that are not units: empty rows, a units row, summaries and footnotes."""

import re
from collections.abc import Sequence

import numpy as np

from rankrl._base import RankrlError, listing
from rankrl._tables.measurements import is_measurement, is_missing
from rankrl._tables.options import ReadOptions
from rankrl._tables.summaries import Mask, Summaries
from rankrl._tables.table import Table, name_key, text_of

_UNIT_LIKE = re.compile(r"|[-–—]|[(\[].*[)\]]|units?:?|text|name|code")
_REMARK = re.compile(r"[#*†]|(notes?|sources?)\b|\S+ \S+ \S+", re.IGNORECASE)


def drop_clutter(
    table: Table, treatment: int | None, measured: Sequence[int], options: ReadOptions
) -> Table:
    """``treatment`` is the first of the treatment's columns, and None in a wide table."""
    if table.source:
        table = _without(table, _empty_rows(table))
        table = _without(table, _footnotes(table), "notes")
        if table.rows.size and _is_units_row(table, treatment, measured, options):
            table = _without(table, np.arange(table.rows.size) == 0, "units of measure")
    if not table.rows.size or not measured:
        return table
    summaries = Summaries(table, treatment, measured)
    rows = summaries.rows()
    orphans = np.flatnonzero(rows[:-1] & ~rows[1:] & summaries.unlabelled[1:])
    if options.get("fill_down") and orphans.size:
        raise RankrlError(
            f"{table.where}Row {table.row_name(orphans[0])} reads like a summary, and the row"
            " after it has no label. Write out the labels, or leave the rows out with --cells."
        )
    table = _without(table, rows, "summaries")
    table.warnings.extend(summaries.doubts)
    return table


def _without(table: Table, rows: Mask, kind: str = "") -> Table:
    if not rows.any():
        return table
    if kind:
        names = []
        for row in np.flatnonzero(rows).tolist():
            cells = [cells.iloc[row] for cells in table.columns.values()]
            word = next((x for x in cells if isinstance(x, str) and any(map(str.isalpha, x))), "")
            names.append(table.row_name(row) + (f" ({text_of(word)[:20]})" if word else ""))
        # Nobody expects a DataFrame's rows to be left out.
        report = table.notes if table.source else table.warnings
        report.append(f"Left out as {kind}: row{'s' * (len(names) > 1)} {listing(names)}.")
    return table.keep(~rows)


def _empty_rows(table: Table) -> Mask:
    rows = np.arange(table.rows.size)
    for cells in table.columns.values():
        left = cells.to_numpy()[rows]
        rows = rows[np.array([not text_of(cell) for cell in left], dtype=bool)]
    return np.isin(np.arange(table.rows.size), rows)


def _footnotes(table: Table) -> Mask:
    """Last rows that hold a remark and no number."""
    found = np.zeros(table.rows.size, dtype=bool)
    for row in range(table.rows.size - 1, 0, -1):
        cells = [text for column in table.columns.values() if (text := text_of(column.iloc[row]))]
        apart = table.rows[row] - table.rows[row - 1] > 1
        if (
            len(cells) > 2
            or any(map(is_measurement, cells))
            or not (apart or _REMARK.match(cells[0]))
        ):
            break
        if any((column.iloc[:row] == cells[0]).any() for column in table.columns.values()):
            break
        found[row] = True
    return found


def _is_units_row(
    table: Table, treatment: int | None, measured: Sequence[int], options: ReadOptions
) -> bool:
    numeric = [
        table.columns[i] for i in measured if any(map(is_measurement, table.columns[i].iloc[1:50]))
    ]
    cells = [column.iloc[0] for column in numeric]
    if any(map(is_measurement, cells)) or all(is_missing(cell, options) for cell in cells):
        return False
    if treatment is None:
        return True
    labels = table.columns[treatment].iloc[:5000].map(name_key)
    if _UNIT_LIKE.fullmatch(labels.iloc[0]):
        return not labels.iloc[0] or not (labels.iloc[1:] == labels.iloc[0]).any()
    if (labels.iloc[1:] == labels.iloc[0]).any() or labels.nunique() == len(labels):
        return False
    table.warnings.append(
        f"Row {table.row_name(0)} has {labels.iloc[0]!r} for its treatment and no number, and was"
        " taken to hold units of measure. If it is a unit, correct its cells."
    )
    return True
