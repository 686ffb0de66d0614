"""The quick way through a long, regular CSV file, by pandas' reader.

It gives the cells that the careful way would. Where it might not, it leaves the file to that.
"""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from rankrl._tables.source import Reading
from rankrl._tables.table import Table

QUICK = "quick"  # A reading option that only the reader sets: the features to read as numbers
FEWEST_LINES = 100_000  # A convention: a shorter file is soon read anyway.
_QUOTED_CELL = re.compile(rb'"(?<![^,\n]")[^"\r\n]*"(?![^,\r\n])')
_NO_PUNCTUATION = bytes(set(range(256)) - set(b',"\r\n'))
# Before 3.1, pandas rounds long numbers wrongly unless told not to, which could split a tie.
_ROUNDS_WRONGLY = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACTLY: dict[str, Any] = {"float_precision": "round_trip"} if _ROUNDS_WRONGLY else {}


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
    body = _body_of(reading.text, islice(reading.rows(), start))
    if not body or not _is_regular(body, len(table.names)):
        return False
    if (columns := _columns_of(body, used, measured)) is None:
        return False
    table.columns = columns
    table.rows = np.arange(len(columns[used[0]])) + reading.first_row + start
    table.is_quick = True
    return True


def _body_of(text: bytes, above: Iterator[list[str]]) -> bytes | None:
    """The text after the rows ``above``, if each of those is one line."""
    first, end = 0, len(text)
    for row in above:
        line = text[first : text.find(b"\n", first) + 1]
        if not line or b"\r" in line[:-2] or line.count(b'"') % 2:
            return None
        if next(csv.reader([line.decode()], skipinitialspace=True), []) != row:
            return None
        first += len(line)
    while end > first and text[end - 1] in b"\r\n":
        end -= 1
    return text[first:end]


def _is_regular(body: bytes, width: int) -> bool:
    """Whether each line has ``width`` cells, and quotation marks only round whole cells.

    pandas would fill short rows and cut long ones without a word.
    """
    unquoted = _QUOTED_CELL.sub(b"", body) if b'"' in body else body
    if b"\r" in unquoted:
        unquoted = unquoted.replace(b"\r\n", b"\n")
    punctuation, line = (
        unquoted.translate(None, _NO_PUNCTUATION) + b"\n",
        b"," * (width - 1) + b"\n",
    )
    return punctuation == line * (len(punctuation) // width)


def _columns_of(
    body: bytes, used: list[int], measured: Sequence[int]
) -> "dict[int, pd.Series[Any]] | None":
    """None unless each ``measured`` cell is a finite number, empty or NA."""
    arguments: dict[str, Any] = {
        "usecols": used,
        "dtype": {i: object for i in used if i not in measured},
        "keep_default_na": False,
        "na_values": {i: ["", "NA"] for i in measured},
        "skipinitialspace": True,
        "skip_blank_lines": False,
    }
    try:
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            frame = pd.read_csv(io.BytesIO(body), header=None, **arguments, **_EXACTLY)
    except (ValueError, OverflowError):  # The careful way will say what is wrong.
        return None
    # The types are inferred, since pandas would turn True into a float if asked for those.
    if any(frame[i].dtype.kind not in "if" or np.isinf(frame[i]).any() for i in measured):
        return None
    return {i: frame[i].astype(float) if i in measured else frame[i] for i in used}
