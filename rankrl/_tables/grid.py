"""The cells of a file as they lie in it, and which of them were used."""

from typing import NamedTuple

import numpy as np

from rankrl._tables.cells import text_of
from rankrl._tables.contents import is_measurement, is_missing
from rankrl._tables.options import ReadOptions
from rankrl._tables.table import Table

HEADER, USED, LEFT_OUT = "header", "used", "left"
_FIRST, _LAST, _MOST_LEFT_OUT, _MOST_COLUMNS, _LONGEST = 100, 10, 100, 100, 60


class GridRow(NamedTuple):
    number: int
    fate: str
    cells: list[str]
    gaps: list[int]  # The columns of numbers in which it has a code for a missing one


class Grid(NamedTuple):
    """A cell is used if its row and its column are, and it is no gap."""

    letters: list[str]
    used: list[bool]
    rows: list[GridRow]  # Of a long table: its ends, and the rows between that are left out


def grid_of(table: Table, options: ReadOptions) -> Grid:
    """Of a table that was read from a file."""
    assert table.reading is not None
    rows = enumerate(table.reading.rows(), table.reading.first_row)
    header, width = table.header, min(len(table.names), _MOST_COLUMNS)
    used = set(table.rows.tolist())
    numbers = np.unique(table.rows)
    ends = {*numbers[:_FIRST].tolist(), *numbers[-_LAST:].tolist(), *header}
    shown, room, widest = [], _MOST_LEFT_OUT, 0
    for number, row in rows:
        if number in ends or (room and number not in used):
            room -= number not in ends
            cells = [text_of(cell)[:_LONGEST] for cell in row[:width]]
            widest = max([widest, *(i + 1 for i, cell in enumerate(cells) if cell)])
            fate = HEADER if number in header else USED if number in used else LEFT_OUT
            shown.append(GridRow(number, fate, cells, []))
    _mark_gaps([row for row in shown if row.fate == USED], widest, options)
    taken = table.ledger.columns - table.ledger.left_out
    return Grid(
        [table.letter(i) for i in range(widest)], [i in taken for i in range(widest)], shown
    )


def _mark_gaps(body: list[GridRow], width: int, options: ReadOptions) -> None:
    for i in range(width):
        texts = [(row, row.cells[i]) for row in body if i < len(row.cells) and row.cells[i]]
        if all(is_measurement(x) or is_missing(x, options) for _, x in texts):
            for row, text in texts:
                row.gaps.extend([i] * is_missing(text, options))
