"""The quick way through a long, plain CSV file. It gives the cells that the careful one would."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from rankrl._kernels import NUMBERS, TEXTS, Scan, scan_csv
from rankrl._tables.numbers import PLAIN_DECIMAL
from rankrl._tables.source import Reading, count_byte
from rankrl._tables.table import Table

QUICK = (
    "quick"  # A reading option that only the reader itself sets: the features to read as numbers
)
FEWEST_LINES = 100_000  # Below that, compiling the kernel would cost more than it saves.
_DECIMAL = re.compile(PLAIN_DECIMAL.encode())


def numeric_columns(
    table: Table, wanted: Sequence[object], features: Sequence[object], head: list[list[str]]
) -> Iterator[list[int]]:
    """Sets of columns to try as numbers. Each feature needs one of its own, with no replicates."""
    if not features or not all(table.names[1:]):
        return
    uses = Counter(i for name in wanted for i in table.candidates(name))
    found = [table.candidates(name) for name in features]
    if all(len(own) == 1 and uses[own[0]] == 1 for own in found):
        # A first column that is not asked for is only searched for words. Row numbers have none.
        if not uses[0] and all(row and row[0].isdigit() for row in head):
            yield [0, *(own[0] for own in found)]
        yield [own[0] for own in found]


def read_body_quickly(
    table: Table, reading: Reading, start: int, used: list[int], measured: Sequence[int]
) -> bool:
    """Fill in the columns from row ``start`` on, or change nothing and give False."""
    if reading.separator != "," or reading.text is None or reading.lines < FEWEST_LINES:
        return False
    text, first, end = reading.text, 0, len(reading.text)
    for row in islice(reading.rows(), start):  # Each row above must be one line.
        line = text[first : text.find(b"\n", first) + 1]
        if not line or b"\r" in line[:-2] or line.count(b'"') % 2 or _cells(line) != row:
            return False
        first += len(line)
    while end > first and text[end - 1] in b"\r\n":
        end -= 1
    body, labelled = (
        np.frombuffer(text, np.uint8)[first:end],
        [i for i in used if i not in measured],
    )
    count = count_byte(body.data, ord("\n")) + 1
    kinds, places = np.zeros((2, len(table.names)), dtype=np.int64)
    for kind, columns in (NUMBERS, measured), (TEXTS, labelled):
        kinds[list(columns)], places[list(columns)] = kind, np.arange(len(columns))
    numbers, codes = np.empty((len(measured), count)), np.empty((len(labelled), count), np.int64)
    odd = np.empty((numbers.size, 4), np.int64)  # Pages that are never touched take no memory.
    for room in 2**14, codes.size + 1:  # A small hash table stays in the cache.
        slots = np.full(2 << room.bit_length(), -1)
        scan = Scan(kinds, places, numbers, codes, np.empty((room, 2), np.int64), slots)
        texts, odds = scan_csv(body, scan, odd)
        if texts >= 0:
            break
    else:
        return False
    for place, row, left, right in map(np.ndarray.tolist, odd[:odds]):
        if not _DECIMAL.fullmatch(cell := text[first + left : first + right]):
            return False
        numbers[place, row] = float(cell)
    bounds = (scan.spans[:texts] + first).T.tolist()
    distinct = np.array([text[a:b].decode() for a, b in zip(*bounds, strict=True)], dtype=object)
    cells: dict[int, Any] = dict(zip(measured, numbers, strict=True))
    cells |= {i: distinct[own] for i, own in zip(labelled, codes, strict=True)}
    table.columns = {i: pd.Series(cells[i], dtype=cells[i].dtype, copy=False) for i in used}
    table.rows = np.arange(count) + reading.first_row + start
    table.is_quick = True
    return True


def _cells(line: bytes) -> list[str]:
    return next(csv.reader([line.decode()], skipinitialspace=True), [])
