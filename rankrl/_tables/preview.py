"""A table as it is understood, before any goal is given."""

from typing import NamedTuple

import numpy as np

from rankrl._base import RankrlError, counted
from rankrl._tables.cells import name_key, text_of
from rankrl._tables.clutter import drop_clutter
from rankrl._tables.columns import is_numeric, numbers_in, replicate_range, texts_in
from rankrl._tables.measurements import is_measurement, is_missing, is_summary_cell
from rankrl._tables.opening import Data, open_table
from rankrl._tables.options import ReadOptions
from rankrl._tables.table import Table
from rankrl._tables.wide import is_row_name


class ColumnSeen(NamedTuple):
    letter: str
    name: str  # As an option takes it
    kind: str
    missing: int
    examples: str


class Preview(NamedTuple):
    columns: list[ColumnSeen]
    rows: int
    options: list[str]  # A guess at those that would rank it
    notes: list[str]
    warnings: list[str]


def preview(data: Data, options: ReadOptions) -> Preview:
    table = open_table(data, [], None, options)
    numeric = [i for i in table.columns if is_numeric(table, i)]
    labels = [i for i in table.columns if i not in numeric and any(texts_in(table, i))]
    # The treatment is likeliest the column of words with the fewest labels.
    sizes = {i: len(set(texts_in(table, i)) - {""}) for i in labels}
    treatment = min(
        (i for i in labels if sizes[i] > 1),
        key=lambda i: (
            sizes[i] == table.rows.size,
            is_row_name(table.names[i]) and name_key(table.names[i])[:2] != "tr",
            sizes[i],
        ),
        default=None,
    )
    try:
        table = drop_clutter(
            table, treatment, [i for i in numeric if i > (treatment or -1)] or numeric, options
        )
    except RankrlError as error:
        table.warnings.append(str(error))
    columns = {i: _described(table, i) for i in table.columns if any(texts_in(table, i))}
    suggested = _suggested(table, columns, treatment)
    return Preview(list(columns.values()), table.rows.size, suggested, table.notes, table.warnings)


def _described(table: Table, column: int) -> ColumnSeen:
    codes, distinct = table.factorised(column)
    gaps = [
        i
        for i, x in enumerate(distinct)
        if not text_of(x) or (is_missing(x, {}) and is_numeric(table, column))
    ]
    given = [text_of(x) for i, x in enumerate(distinct) if i not in gaps]
    missing = int(np.isin(codes, [-1, *gaps]).sum())
    words = [text for text in given[:2000] if not is_measurement(text)]
    if any(map(is_summary_cell, words)):
        kind = "means with spreads"
    elif is_numeric(table, column):
        numbers = numbers_in(table, column)
        kind = "numbers, and text such as " + repr(words[0]) if words else "numbers"
        if np.isnan(numbers).all():
            kind = "yes or no"
        elif len(numbers) > 2 and (np.diff(numbers) == 1).all():
            kind = "row numbers"
    else:
        kind = (
            "text, all different"
            if len(given) == len(codes) - missing
            else counted(len(given), "label")
        )
    return ColumnSeen(
        table.letter(column),
        table.option_for(column),
        kind,
        missing,
        ", ".join(x[:20] for x in given[:3]),
    )


def _suggested(table: Table, columns: dict[int, ColumnSeen], treatment: int | None) -> list[str]:
    numeric = [
        i
        for i, x in columns.items()
        if x.kind.startswith(("numbers", "yes")) and not is_row_name(table.names[i])
    ]
    if treatment is None:  # Doses or codes, repeated
        repeated = (
            i for i in columns if 1 < len(set(texts_in(table, i))) <= min(table.rows.size, 2000) / 2
        )
        treatment = next(
            (
                i
                for i in repeated
                if i == min(columns) or name_key(table.names[i]) in ("treatment", "trt", "dose")
            ),
            None,
        )
        numeric = [i for i in numeric if i != treatment]
    name = [] if treatment is None else [columns[treatment].name]
    if treatment is not None and (replicates := replicate_range(table)):
        return ["--treatment", *name, "--replicates", replicates, "--max", "value"]
    if treatment is None or (columns[treatment].kind == "text, all different" and len(numeric) > 1):
        return ["--wide", *(["--block", *name] if name else []), "--max", "value"]
    return ["--treatment", *name, "--max", columns[numeric[-1]].name if numeric else "COL"]
