"""A table as it is understood, before any goal is given."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple, cast

import numpy as np

from rankrl._base import RankrlError, counted
from rankrl._goals import as_goals
from rankrl._tables.cells import name_key, text_of
from rankrl._tables.clutter import drop_clutter
from rankrl._tables.columns import is_numeric, numbers_in, replicate_range, texts_in
from rankrl._tables.contents import is_measurement, is_missing, is_summary_cell
from rankrl._tables.layout_checks import is_row_name
from rankrl._tables.opening import Data, open_table
from rankrl._tables.options import ReadOptions
from rankrl._tables.read import read_units
from rankrl._tables.roles import Roles
from rankrl._tables.table import Table

_TREATMENT_NAME = re.compile(r"tr(ea)?t(ment)?|dose|group|arm|variety|method|model|algorithm|agent")
_MOST_ROWS_TRIED = 50_000
_WIDE = {"wide": True, "max": "value"}


class ColumnSeen(NamedTuple):
    letter: str
    name: str  # As an option takes it
    kind: str
    missing: int
    examples: str


class Preview(NamedTuple):
    columns: list[ColumnSeen]
    rows: int
    options: dict[str, Any]  # A guess at those that would rank it
    notes: list[str]
    warnings: list[str]
    table: Table


def preview_of(data: Data, options: ReadOptions) -> Preview:
    table = open_table(data, [], None, options)
    numeric = [i for i in table.columns if is_numeric(table, i)]
    treatment = _likeliest_treatment(table, [i for i in table.columns if i not in numeric])
    try:
        table = drop_clutter(
            table, treatment, [i for i in numeric if i > (treatment or -1)] or numeric, options
        )
    except RankrlError as error:
        table.warnings.append(str(error))
    columns = {i: _described(table, i) for i in table.columns if any(texts_in(table, i))}
    if not columns:
        raise table.error("The table has no rows of data.")
    guesses = list(_guesses(table, columns, treatment))
    tried = guesses if table.rows.size < _MOST_ROWS_TRIED and data != "-" else []
    suggested = next((guess for guess in tried if _reads(data, guess, options)), guesses[0])
    return Preview(
        list(columns.values()), table.rows.size, suggested, table.notes, table.warnings, table
    )


def _likeliest_treatment(table: Table, worded: list[int]) -> int | None:
    """The column of words with the fewest labels, unless the names tell otherwise."""
    sizes = {i: len(set(texts_in(table, i)) - {""}) for i in worded}
    return min(
        (i for i in worded if sizes[i] > 1),
        key=lambda i: (
            sizes[i] == table.rows.size,
            not _names_treatments(table, i),
            is_row_name(table.names[i]),
            sizes[i],
        ),
        default=None,
    )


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


def _guesses(
    table: Table, columns: dict[int, ColumnSeen], treatment: int | None
) -> Iterator[dict[str, Any]]:
    """Options that may rank it, the likeliest first. ``max`` is the goal."""
    names = {i: column.name for i, column in columns.items()}
    numeric = [
        i
        for i, x in columns.items()
        if x.kind.startswith(("numbers", "yes")) and not is_row_name(table.names[i])
    ]
    if treatment is None:
        treatment = _repeated_numbers(table, columns)
        numeric = [i for i in numeric if i != treatment]
    if treatment is not None and numeric:
        yield from _guesses_with_labels(table, columns, treatment, numeric)
    first, last = min(columns), max(columns)
    if not is_numeric(table, first):  # Transposed
        yield {"treatment": names[first], "max": texts_in(table, first)[-1]}
    yield dict(_WIDE)
    yield _WIDE | {"block": names[first]}
    yield _WIDE | {"drop_columns": names[last]}
    yield _WIDE | {"block": names[first], "drop_columns": names[last]}


def _repeated_numbers(table: Table, columns: dict[int, ColumnSeen]) -> int | None:
    """A column of doses or codes, which may be the treatment."""
    most = min(table.rows.size, 2000) / 2
    repeated = (i for i in columns if 1 < len(set(texts_in(table, i))) <= most)
    return next((i for i in repeated if i == min(columns) or _names_treatments(table, i)), None)


def _guesses_with_labels(
    table: Table, columns: dict[int, ColumnSeen], treatment: int, numeric: list[int]
) -> Iterator[dict[str, Any]]:
    named = [columns[i].name for i in [i for i in numeric if text_of(table.names[i])] or numeric]
    given = {"treatment": columns[treatment].name}
    if replicates := replicate_range(table):
        yield given | {"replicates": replicates, "max": "value"}
    if columns[treatment].kind == "text, all different" and len(named) > 1:
        if _names_treatments(table, treatment):
            span = f"{named[0]}:{named[-1]}"
            yield given | {"replicates": span, "block": "replicate", "max": "value"}
        if len(set(table.names)) == len(table.names):
            yield _WIDE | {"block": columns[treatment].name}
    yield given | {"max": named[-1]}


def _names_treatments(table: Table, column: int) -> bool:
    return bool(_TREATMENT_NAME.fullmatch(name_key(table.names[column])))


def _reads(data: Data, guess: dict[str, Any], options: ReadOptions) -> bool:
    rest = dict(guess)
    roles, goals = (
        Roles(rest.pop("treatment", None), rest.pop("block", None)),
        {rest.pop("max"): "max"},
    )
    try:
        units, *_ = read_units(data, roles, as_goals(goals), cast(ReadOptions, {**options, **rest}))
    except RankrlError:
        return False
    return len(units.treatment.names) > 1 and bool(units.measured().all())
