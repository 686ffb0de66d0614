"""Long and wide tables, brought to one row for each measured unit."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rankrl._base import Floats, Ints, RankrlError, listing, unknown
from rankrl._tables.labels import labels_of
from rankrl._tables.measurements import is_measurement, read_measurements
from rankrl._tables.options import ReadOptions
from rankrl._tables.summaries import matching_statistics, strength_of
from rankrl._tables.table import Table, matches, name_key, text_of

_ROW_NAME = re.compile(
    r"(trt|treatment|day|plot|rep|replicate|id|block|sample|no|nr|row|subject|plant|unit)"
    r"\.?( ?(id|no|#))?"
)


def spread_long(
    table: Table, variable: int, value: int, features: Sequence[Any], options: ReadOptions
) -> tuple[Table, Floats, Ints]:
    """The rows of the wanted variables, their values (M, N), and which feature each row holds."""
    variables = labels_of(table, variable)
    holds = np.full(table.rows.size, -1)
    values = np.full((len(features), table.rows.size), np.nan)
    for j, feature in enumerate(features):
        found = matches(feature, variables.names)
        if not found:
            kind = f"{table.names[variable]!r} called"
            raise unknown(kind, feature, variables.names, table.where)
        rows = np.isin(variables.codes, found)
        holds[rows] = j
        values[j, rows] = read_measurements(table.keep(rows), value, feature, options)
    if others := int((holds < 0).sum()):
        table.notes.append(f"Left out as other variables: {others:,} rows.")
    return table.keep(holds >= 0), values[:, holds >= 0], holds[holds >= 0]


def wide_columns(table: Table, named: Sequence[Any], others: Sequence[int]) -> list[int]:
    """The columns that are treatments: those named, or all that have a header."""
    if named:
        return [table.find(name) for name in named]
    columns = [i for i, name in enumerate(table.names) if text_of(name)]
    columns = [i for i in columns if i not in others and i not in table.from_index]
    for i in columns:
        table.find(table.names[i])  # Refuses a repeated name.
    return columns


def stack_wide(
    table: Table, columns: Sequence[int], feature: Any, guessed: bool, options: ReadOptions
) -> tuple[Table, int, int]:
    """A table with one row for each cell in use, and its treatment and value columns."""
    columns = [i for i in columns if not guessed or any(map(text_of, table.columns[i]))]
    if not columns:
        raise RankrlError(f"{table.where}There are no columns of measurements.")
    gaps = np.flatnonzero(np.diff(table.rows) > 1)
    if table.source and gaps.size and table.rows.size - gaps[-1] <= 4:
        raise RankrlError(
            f"{table.where}Row {table.rows[gaps[-1] + 1]} stands apart from the table, and may be"
            " a summary. Say where the table ends with --cells, or close the gap."
        )
    kept, readings = [], []
    for i in columns:
        cells = table.columns[i]
        if guessed and _is_no_treatment(table.names[i], cells):
            raise RankrlError(
                f"{table.where}The column {table.names[i]!r} seems to label or sum the rows."
                " Name the treatments' columns with --treatment, or give this one as --block."
            )
        filled = np.flatnonzero([bool(text_of(cell)) for cell in cells])
        kept.append(np.arange(filled[-1] + 1 if filled.size else 1))  # Columns may be ragged.
        # Read here too, so that an error names the column that the user sees.
        readings.append(read_measurements(replace(table, notes=[]), i, feature, options))
    _refuse_unlabelled_means(table, readings)
    stacked = table.keep(np.concatenate(kept))
    position = len(table.names)
    names = [table.names[i] for i, rows in zip(columns, kept, strict=True) for _ in rows]
    parts = [table.columns[i].iloc[rows] for i, rows in zip(columns, kept, strict=True)]
    stacked.names = [*table.names, "treatment", feature]
    stacked.columns |= {position: pd.Series(names), position + 1: pd.concat(parts)}
    table.notes.append(
        f"Each of the columns {listing(table.names[i] for i in columns)} is a treatment."
    )
    return stacked, position, position + 1


def _is_no_treatment(name: object, cells: "pd.Series[Any]") -> bool:
    texts = [text_of(cell) for cell in cells]
    counts_up = len(texts) > 2 and texts == [str(i + 1) for i in range(len(texts))]
    words = len(set(texts)) == len(texts) > 2 and not any(map(is_measurement, texts))
    return counts_up or words or strength_of(name) == 2 or bool(_ROW_NAME.fullmatch(name_key(name)))


def _refuse_unlabelled_means(table: Table, readings: list[Floats]) -> None:
    """A wide table may have no column in which to write "Mean", so look at the numbers."""
    for row in range(max(table.rows.size - 4, 3), table.rows.size):
        columns = [(values[row], values[:row][~np.isnan(values[:row])]) for values in readings]
        if any(above.size < 2 for _, above in columns):
            continue
        # How far each value is from its column's mean, in standard deviations
        away = np.array([abs(x - above.mean()) / (above.std() or np.nan) for x, above in columns])
        totals = all(x and math.isclose(x, above.sum()) and x > above.max() for x, above in columns)
        cure = "Say where the table ends with --cells."
        if totals or (away < 0.02).all():
            raise RankrlError(
                f"{table.where}Row {table.row_name(row)} holds the {'total' if totals else 'mean'}"
                f" of each column above it. {cure}"
            )
        if (away < 0.4).all() and all(
            0 in matching_statistics(x, above, True) for x, above in columns
        ):
            table.warnings.append(f"Row {table.row_name(row)} may hold rounded means. {cure}")
