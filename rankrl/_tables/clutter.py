"""Rows under the header that are not units: empty rows, a units row, summaries and footnotes."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rankrl._errors import listing
from rankrl._tables.measurements import is_measurement, is_missing
from rankrl._tables.table import ReadOptions, Table, name_key, text_of

Mask = NDArray[np.bool_]

# A sure word never names a treatment. A likely one may ("Total" resection), and a possible one
# often does ("SD" for short days, "N" for nitrogen).
_SURE = (
    r"means?|avg|st\.? ?dev|std\.? ?(dev|err)\w*|standard (deviation|error)|subtotal|grand total"
    r"|mittelwert|moyenne|promedio"
)
_LIKELY = r"average|totals?|median|sum|sem|variance|summe|gesamt"
_POSSIBLE = r"s\.?d|s\.?e|std|n|count|min(imum)?|max(imum)?|cv|lsd|var|range"
_WORDS = [
    re.compile(rf"({_POSSIBLE})\.?:?( ?\(.*\)| ?%)?"),
    re.compile(rf"((overall|grand) )?({_LIKELY})\.?:?( ?\(.*\))?"),
    re.compile(rf"(\S+ )?({_SURE})\.?:?( .*)?"),
]
_UNIT_LIKE = re.compile(r"|[-–—]|[(\[].*[)\]]|units?:?|text|name|code")
_LARGEST_SEARCH = 2_000_000  # Cells. Past it, only the treatment's column is searched.


def drop_clutter(
    table: Table, treatment: int | None, measured: Sequence[int], options: ReadOptions
) -> Table:
    """``treatment`` is the first of the treatment's columns, and None in a wide table."""
    after_gap = np.zeros(table.rows.size, dtype=bool)
    if table.source:
        empty = _empty_rows(table)
        after_gap[1:] = empty[:-1]
        if empty.any():
            table, after_gap = table.keep(~empty), after_gap[~empty]
    if not table.rows.size:
        return table
    footnotes = _footnotes(table, after_gap) if table.source else after_gap
    units = np.zeros_like(footnotes)
    units[0] = bool(table.source) and _is_units_row(table, treatment, measured, options)
    summaries = _summaries(table, treatment, footnotes, after_gap)
    for rows, kind in (units, "units of measure"), (summaries, "summaries"), (footnotes, "notes"):
        if rows.any():
            numbers = listing(table.row_name(row) for row in np.flatnonzero(rows).tolist())
            report = table.notes if table.source else table.warnings
            report.append(f"Left out as {kind}: row{'s' * int(rows.sum() > 1)} {numbers}.")
    clutter = units | summaries | footnotes
    return table.keep(~clutter) if clutter.any() else table


def _empty_rows(table: Table) -> Mask:
    rows = np.arange(table.rows.size)
    for cells in table.columns.values():
        left = cells.to_numpy()[rows]
        rows = rows[np.array([not text_of(cell) for cell in left], dtype=bool)]
    return np.isin(np.arange(table.rows.size), rows)


def _footnotes(table: Table, after_gap: Mask) -> Mask:
    """Last rows that hold one remark and nothing else."""
    found = np.zeros(table.rows.size, dtype=bool)
    for row in range(table.rows.size - 1, 0, -1):
        cells = [text for column in table.columns.values() if (text := text_of(column.iloc[row]))]
        remark = after_gap[row] or cells[0].count(" ") > 1 or cells[0][0] in "#*"
        if len(cells) > 1 or is_measurement(cells[0]) or not remark:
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
    if (labels.iloc[1:] == labels.iloc[0]).any() and labels.iloc[0]:
        return False
    return bool(_UNIT_LIKE.fullmatch(labels.iloc[0])) or labels.nunique() < len(labels)


def _strength(cell: object) -> int:
    """3 for a sure summary word, 2 for a likely one, 1 for a possible one, and 0 for none."""
    if not isinstance(cell, str) or len(cell) > 60:
        return 0
    key = name_key(cell)
    return max((i + 1 for i, words in enumerate(_WORDS) if words.fullmatch(key)), default=0)


def _summaries(table: Table, treatment: int | None, footnotes: Mask, after_gap: Mask) -> Mask:
    found = np.zeros(table.rows.size, dtype=bool)
    small = table.rows.size * len(table.columns) <= _LARGEST_SEARCH
    for i, cells in table.columns.items():
        if cells.dtype.kind in "biufM" or not (small or i == treatment or table.source):
            continue
        if not small:  # Only its last rows
            cells = cells.iloc[-1000:]
        try:
            codes, distinct = pd.factorize(cells)
        except TypeError:
            continue
        strengths = np.array([*map(_strength, distinct.tolist()), 0])
        if strengths.any():
            part = slice(-codes.size, None)
            found[part] |= _labelled_rows(
                codes,
                distinct.tolist(),
                strengths,
                i == treatment,
                footnotes[part],
                after_gap[part],
            )
    return found


def _labelled_rows(
    codes: NDArray[np.intp],
    distinct: list[object],
    strengths: NDArray[np.int64],
    is_treatment: bool,
    footnotes: Mask,
    after_gap: Mask,
) -> Mask:
    """The rows that one column marks as summaries."""
    strength = np.where(footnotes, 0, strengths[codes])
    worded = strength > 0
    others = codes[~worded & ~footnotes]
    if not others.size:  # A column that says "mean" in every row describes the data.
        return np.zeros_like(worded)
    texts = [text_of(distinct[code]) for code in np.unique(others[others >= 0]).tolist()]
    uses = np.bincount(codes + 1)[codes + 1]
    if not is_treatment and (
        all(not text or text[0].isdigit() for text in texts)
        or (len(texts) == others.size > 2 and strength.max() > 1)
    ):  # Words in a column of numbers, IDs or nothing
        if strength.max() > 1:
            return worded
        trailing: Mask = worded & (uses == 1) & _trailing(worded | footnotes)
        return trailing

    # Otherwise the column holds labels. A summary is a run of words that has a sure one in it,
    run = np.cumsum(~worded | after_gap)
    anchored = worded & np.isin(run, run[strength == 3])
    unanchored = np.bincount(codes[~anchored] + 1, minlength=len(distinct) + 1)[codes + 1]
    repeats = np.append(False, codes[1:] == codes[:-1])
    in_a_row = np.isin(codes, codes[repeats])
    found = anchored & ((strength == 3) | ((unanchored == 0) & ~in_a_row))
    # or a word that comes once, at the end, where the real labels are replicated.
    lone = worded & (uses == 1)
    at_end = lone & _trailing(lone | found | footnotes)
    replicated = is_treatment and np.unique(others, return_counts=True)[1].min() > 1
    if at_end.any() and (replicated or strength[at_end].max() > 1):
        found |= at_end
    result: Mask = found
    return result


def _trailing(rows: Mask) -> Mask:
    """Those of ``rows`` from which it is true to the end."""
    return np.logical_and.accumulate(rows[::-1])[::-1]
