"""Find the table in a file: which sheet or separator, and which row is the header."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd

from rankrl._base import PathLike, RankrlError, check_rows, check_size, counted, listing
from rankrl._tables.measurements import is_measurement
from rankrl._tables.options import ReadOptions
from rankrl._tables.source import Reading, Row, readings
from rankrl._tables.table import Table, matches, name_key, text_of

_HEADER_WITHIN = 200  # Rows from the top
_ROWS_PER_CHUNK = 20_000
_KEEP_ALL_CELLS = 2_000_000


@dataclass(frozen=True)
class _Header:
    reading: Reading
    row: int
    names: list[str]
    found: int  # How many of the wanted names it has


def read_table(
    path: PathLike, wanted: Sequence[object], treatment: object | None, options: ReadOptions
) -> Table:
    """The table whose header has the ``wanted`` names. A wide table may need none."""
    header = _choose_header(readings(path, options), wanted)
    reading = header.reading
    table = Table(header.names, {}, np.arange(0), reading.source, reading.separator)
    table.decimal = options.get("decimal")
    used = {table.find(name) for name in wanted}
    check_rows(reading.lines - header.row - 1, table.where)
    if reading.warning:
        table.warnings.append(reading.warning)
    if header.row:
        table.notes.append(f"The header is row {reading.first_row + header.row}.")
    if reading.lines * len(header.names) <= _KEEP_ALL_CELLS or options.get("wide"):
        used = set(range(len(header.names)))
    _read_body(table, header, sorted(used | {0}), treatment)
    return table


def _choose_header(candidates: list[Reading], wanted: Sequence[object]) -> _Header:
    headers, errors = [], []
    for reading in candidates:
        head: list[Row] = []
        try:
            head.extend(islice(reading.rows(), _HEADER_WITHIN))
        except RankrlError as error:  # Expected of a wrong separator. The right one raises again.
            errors.append(error)
        if header := _find_header(reading, head, wanted):
            headers.append(header)
    if not headers:
        raise errors[0] if errors else RankrlError(f"{candidates[0].source} has no table.")
    complete = [header for header in headers if header.found == len(wanted)]
    if len(complete) > 1 and complete[0].reading.sheet is not None:
        sheets = listing((repr(header.reading.sheet) for header in complete), most=25)
        raise RankrlError(
            f"{complete[0].reading.source}: The sheets {sheets} all fit. Choose one with --sheet."
        )
    if not wanted:
        return _wide_header(headers)
    return max(headers, key=lambda h: (h.found, h.reading.separator != " " and len(h.names)))


def _wide_header(headers: list[_Header]) -> _Header:
    """With no names to look for, take the first separator that splits, the rarest first."""
    order = {"\t": 0, ";": 1, "|": 2, ",": 3}
    return min(headers, key=lambda h: (len(h.names) < 2, order.get(h.reading.separator or "", 4)))


def _find_header(reading: Reading, head: list[Row], wanted: Sequence[object]) -> _Header | None:
    rows = [[text_of(cell) for cell in row] for row in head]
    if not any(map(any, rows)):
        return None
    keys = [name_key(name) for name in wanted]
    found = [sum(map(set(map(name_key, row)).__contains__, keys)) for row in rows]
    best = found.index(max(found)) if max(found) else _unnamed_header(rows)
    return _Header(reading, best, rows[best], found[best])


def _unnamed_header(rows: list[list[str]]) -> int:
    """The first row that reaches as far as the numbers do, and repeats no unit such as "kg"."""
    filled = [list(filter(None, row)) for row in rows]
    numbers = [[i for i, cell in enumerate(row) if is_measurement(cell)] for row in rows]
    most = max(map(len, numbers))
    first = next(i for i, row in enumerate(numbers) if len(row) >= min(most, 2))
    last = numbers[first][-1] if most else 1
    wide = [i for i, row in enumerate(rows[: first + 1]) if any(row[last:]) and len(filled[i]) > 1]
    distinct = [
        i for i in wide if len(set(filled[i])) == len(filled[i]) and (i < first or i == wide[0])
    ]
    return (distinct or wide or [max(range(len(rows)), key=lambda i: len(filled[i]))])[0]


def _read_body(table: Table, header: _Header, used: list[int], treatment: object | None) -> None:
    reading, width = header.reading, len(header.names)
    rows = islice(reading.rows(), header.row + 1, None)
    first = reading.first_row + header.row + 1
    parts: dict[int, list[object]] = {i: [] for i in used}
    count, short = 0, []
    while chunk := list(islice(rows, _ROWS_PER_CHUNK)):
        for offset, row in enumerate(chunk):
            if len(row) != width:
                number = first + count + offset
                _check_width(table, row, number)
                if len(row) < width and sum(map(bool, row)) > 1:
                    short.append(number)
                chunk[offset] = (row + [""] * width)[:width]
        columns = list(zip(*chunk, strict=True))
        for i in used:
            parts[i].extend(columns[i])
        count += len(chunk)
        if treatment is not None and count == _ROWS_PER_CHUNK:  # Refuse an ID column early.
            labels = columns[matches(treatment, header.names)[0]]
            check_size(len(set(map(text_of, labels))) - 20, 1, table.where)
    if short and reading.separator == " ":
        raise RankrlError(
            f"{table.where}Row {short[0]} has fewer cells than the header, and with spaces as"
            " separators there is no telling which are missing. Write NA in the gaps."
        )
    if short:
        table.warnings.append(
            f"{counted(len(short), 'row')} ended before the last column, and the rest was taken"
            f" as missing: {listing(short)}."
        )
    table.columns = {i: pd.Series(parts.pop(i), dtype=object) for i in used}
    table.rows = np.arange(first, first + count)


def _check_width(table: Table, row: Row, number: int) -> None:
    if any(text_of(cell) for cell in row[len(table.names) :]):
        raise RankrlError(
            f"{table.where}Row {number} has {len(row)} cells, and the header has"
            f" {len(table.names)}. A cell that holds the separator {table.separator!r} needs"
            " quotation marks. If the row is no part of the table, leave it out with --cells."
        )
