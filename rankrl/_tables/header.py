"""Which of a file's first rows are the header, and what they call each column."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

from rankrl._base import RankrlError, listing, option, whole
from rankrl._tables.cells import Uncalculated, is_letter, matches, name_key, text_of
from rankrl._tables.contents import is_measurement, is_missing, loosely
from rankrl._tables.measurements import SUMMARIES_REFUSED
from rankrl._tables.options import ReadOptions

MOST_HEADER_ROWS = 3
REPLICATE = re.compile(
    r"(rep(l|licate|etition)?|r|run|trial|seed|y|[a-z]:y|#|no?)[ ._#-]*(\d+|[ivx]+)"
)
_NO_LABEL = re.compile(r"|[-–—]|[(\[].*[)\]]|units?:?|text|name|code")
_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[%°/].*|[kmcdnpμ]?(g|m|l|s|mol|pa|n|j|w|v|hz|mm)[23]?( .*)?|t|ha|h|hr|min|sec"
    r"|d|days?|weeks?|years?|ppm|ppb|counts?|score|units?|no\.?|number|[$€£]|lbs?|in|ft|oz|au|od"
)
_SUMMARY_WORDS = {"sd", "sem", "se", "std", "stdev"}

Texts = list[str]


@dataclass(frozen=True)
class Header:
    first: int
    end: int  # Where the body starts
    names: Texts
    parts: dict[int, tuple[Any, ...]] = field(default_factory=dict)
    replicates: set[int] = field(default_factory=set)
    units: tuple[int, ...] = ()  # Rows that named nothing
    doubted: bool = False  # Whether those may be data


def count_found(row: Iterable[str], wanted: Sequence[object]) -> int:
    return _counts_found([row], wanted)[0]


def _counts_found(rows: Iterable[Iterable[str]], wanted: Iterable[object]) -> list[int]:
    keys = list(map(name_key, wanted))
    return [sum(map(set(map(name_key, row)).__contains__, keys)) for row in rows]


def likeliest_row(rows: list[Texts], wanted: Sequence[object]) -> int:
    """The one with most of the ``wanted`` names."""
    found = _counts_found(rows, wanted)
    # A letter may mean a column, and then be a label in the body.
    names = [x for x in wanted if text_of(x) and not is_letter(x)]
    if max(found) < len(wanted) and len(names) < len(wanted):
        found = _counts_found(rows, names)
    return found.index(max(found)) if max(found) else _unnamed_header(rows)


def _unnamed_header(rows: list[list[str]]) -> int:
    """The first row that reaches as far as the numbers do, and repeats no unit such as "kg"."""
    filled = [list(filter(None, row)) for row in rows]
    numbers = [[i for i, cell in enumerate(row) if is_measurement(cell)] for row in rows]
    most = max(map(len, numbers))
    first = next(i for i, row in enumerate(numbers) if len(row) >= min(most, 2))
    last = numbers[first][-1] if most else 1
    # A name with empty cells between it and the next heads sub-columns, and so may the last.
    spaced = [
        bool(re.search("x +x", "".join("x" if x else " " for x in row)))
        for row in rows[: first + 1]
    ]
    reaches = [any(rows[i][last:]) or (gaps and i >= first - 2) for i, gaps in enumerate(spaced)]
    # A row of decimals is no header, so the words above it are, even if they stop short.
    if (
        first
        and not any(reaches[:first])
        and any(loosely(rows[first][i]) % 1 for i in numbers[first])
    ):
        reaches[first - 1] = not numbers[first - 1]
    wide = [i for i, found in enumerate(reaches) if found and len(filled[i]) > 1]
    distinct = [
        i for i in wide if len(set(filled[i])) == len(filled[i]) and (i < first or i == wide[0])
    ]
    return (distinct or wide or [max(range(len(rows)), key=lambda i: len(filled[i]))])[0]


def header_of(
    rows: list[Texts], wanted: Sequence[object], treatment: object | None, options: ReadOptions
) -> Header:
    """``rows`` are of one width. ``treatment`` names its first column, unless the table is wide."""
    filled = [i for i, row in enumerate(rows) if any(row)]
    if (count := options.get("header")) is not None:
        block = filled[: whole("header", count, 0, MOST_HEADER_ROWS)]
        return (
            _joined(rows, block, wanted, treatment is None)
            if block
            else Header(0, 0, [""] * len(rows[0]))
        )
    block, doubted = [likeliest_row(rows, wanted)], False
    below = [i for i in filled if i > block[0]]
    while len(block) < MOST_HEADER_ROWS and len(below) > 1:
        body = [rows[i] for i in below[1:]]
        labels = _column_of(treatment, [rows[i] for i in (*block, below[0])])
        lacking = [
            x for x in wanted if not (is_letter(x) or any(matches(x, rows[i]) for i in block))
        ]
        named = count_found(rows[below[0]], lacking) and not any(
            map(is_measurement, rows[below[0]])
        )
        if named or _numbers_columns(rows[block[-1]], rows[below[0]], body):
            block.append(below.pop(0))
        elif (sure := _is_no_data(rows[below[0]], body, labels, options)) is not None:
            block.append(below.pop(0))
            doubted |= not (sure or count_found(rows[block[-1]], wanted))
        else:
            break
    while len(block) < MOST_HEADER_ROWS and block[0] - 1 in filled:
        if not _heads(
            rows[block[0] - 1],
            _joined(rows, block, wanted, treatment is None),
            wanted,
            treatment is None,
        ):
            break
        block.insert(0, block[0] - 1)
    return replace(_joined(rows, block, wanted, treatment is None), doubted=doubted)


def _column_of(name: object | None, rows: list[Texts]) -> int | None:
    found = (i for row in rows for i in matches(name, row)) if text_of(name) else iter(())
    return next(found, None)


def _is_no_data(
    row: Texts, body: list[Texts], labels: int | None, options: ReadOptions
) -> bool | None:
    """Whether a row surely names the columns of numbers or their units. None if it is data."""
    numeric = [
        i
        for i in range(len(row))
        if 2 * sum(is_measurement(x[i]) for x in body[:50]) > sum(bool(x[i]) for x in body[:50])
    ]
    cells = [row[i] for i in numeric if i != labels]
    scales = [name_key(word) for words in (options.get("levels") or {}).values() for word in words]
    # "71.2*" is a number with a mark, and "1000 kg/ha" is a unit.
    marked = [
        x
        for x in cells
        if re.match(r"[<>~≈±+\-−]? ?[.,]?\d", x) and not re.match(r"10[0^].*[a-z%]", x)
    ]
    amounts = all(cells.count(x) > 1 and x[-1].isalpha() for x in marked)  # Doses under each name
    if (
        (marked and not amounts)
        or any(_like_its_column(row[i], [x[i] for x in body]) for i in numeric if i != labels)
        or all(
            is_missing(x, options) or name_key(x) in scales or isinstance(x, Uncalculated)
            for x in cells
        )
    ):
        return None
    if len(cells) > 2 and row[0] and not any(row[1:]):  # A heading within the table
        return None
    unit_like = all(_UNIT.fullmatch(name_key(x)) for x in cells if not is_missing(x, options))
    if labels is None:
        return unit_like
    own, others = name_key(row[labels]), [name_key(x[labels]) for x in body]
    if own and own in others:
        return None
    if _NO_LABEL.fullmatch(own) or unit_like:
        return True
    return (
        None
        if len(set(others)) == len(others)
        and not any(map(REPLICATE.fullmatch, map(name_key, cells)))
        else False
    )


def _like_its_column(cell: str, below: Texts) -> bool:
    """N is a newton above numbers, and "no" above other such words."""
    return is_measurement(cell) and (
        not cell.isalpha() or any(x.isalpha() and is_measurement(x) for x in below)
    )


def _spans(row: Texts) -> list[range]:
    """Each name's columns: its own, and the empty or like-named ones after it."""
    starts = [i for i, name in enumerate(row) if name and (not i or name != row[i - 1])]
    return [range(start, end) for start, end in pairwise([*starts, len(row)])]


def _numbers_columns(above: Texts, row: Texts, body: list[Texts]) -> bool:
    """Whether a row numbers the sub-columns of each name, as in 1, 2, 3, 1, 2, 3."""
    runs = [[x for x in row[span.start : span.stop] if x] for span in _spans(above)]
    runs = [run for run in runs if len(run) > 1]
    if any(row[x.start] not in ("", above[x.start]) for x in _spans(above) if len(x) == 1):
        return False  # It has a label, as a unit does.
    if not runs or not all(
        is_measurement(x) and len(set(run)) == len(run) for run in runs for x in run
    ):
        return False
    counts_up = all(run == [str(i + 1) for i in range(len(run))] for run in runs)
    if not counts_up and (len(runs) < 2 or any(run != runs[0] for run in runs)):
        return False
    used = [
        x
        for line in body
        for span in _spans(above)
        if len(span) > 1
        for x in line[span.start : span.stop]
        if x
    ]
    if used and 2 * sum(x in runs[0] for x in used) >= len(used):
        raise RankrlError(
            f"The row {', '.join(runs[0])}, … under the names may number the columns, or hold"
            f" measurements. Say how many rows the header has, with {option('header')}.",
            options=["header"],
        )
    return True


def _heads(row: Texts, header: Header, wanted: Sequence[object], wide: bool) -> bool:
    """Whether the row above a header is needed to name its columns, and so is no title."""
    known = [x for i, name in enumerate(header.names) for x in (name, *header.parts.get(i, ()))]
    if count_found(row, [name for name in wanted if not matches(name, known)]):
        return True
    names = [
        name_key(name) for i, name in enumerate(header.names) if name and i not in header.replicates
    ]
    if sum(map(bool, row)) < 2:
        return False
    numbered = sum(bool(REPLICATE.fullmatch(name)) for name in names) > len(names) / 2
    repeated = len(set(names)) < len(names) and (
        wide
        or len(wanted) > count_found(known, wanted)
        or any(len(matches(x, header.names)) > 1 for x in wanted)
    )
    return repeated or (numbered and any(len(span) > 1 for span in _spans(row)))


def _joined(rows: list[Texts], block: list[int], wanted: Sequence[object], wide: bool) -> Header:
    """A name spreads over the empty cells after it that have a name below, as a merged one does."""
    lines = [list(rows[i]) for i in block]
    body, width = rows[block[-1] + 1 : block[-1] + 50], len(lines[0])
    for level, line in enumerate(lines[:-1]):
        for i in range(1, width):
            below = [lower[i] for lower in lines[level + 1 :]]
            same_above = all(upper[i] == upper[i - 1] for upper in lines[:level])
            numeric = any(is_measurement(row[i]) for row in body)
            named_itself = count_found(below, wanted) and not any(
                x[i - 1] for x in lines[level + 1 :] if count_found([x[i - 1]], wanted)
            )
            if not line[i] and any(below) and same_above and numeric and not named_itself:
                line[i] = line[i - 1]
    stacks = [tuple(line[i] for line in lines) for i in range(width)]
    # Such as m1 to m4 under two names, which are the units' own
    lowest = [
        x[-1] for x in stacks if x[-1] and any(x[:-1]) and sum(y[:-1] == x[:-1] for y in stacks) > 1
    ]
    numbered = len({re.sub(r"\d+$", "#", x) for x in lowest}) == 1 and len(set(lowest)) == len(
        lowest
    )
    numbered &= len({x[:-1] for x in stacks if x[-1] in lowest}) > 1
    names, replicates, naming = [], set(), {0}
    for i, stack in enumerate(stacks):
        # As many rows as it takes to tell this column from the others
        depth = next(
            (
                d
                for d in range(1, len(stack))
                if any(stack[:d]) and [x[:d] for x in stacks].count(stack[:d]) == 1
            ),
            len(stack),
        )
        siblings = [x[-1] for x in stacks if x[:-1] == stack[:-1] and x[-1]]
        if (
            len(stack) > 1
            and any(stack[:-1])
            and _SUMMARY_WORDS & set(map(name_key, siblings))
            and len(siblings) > 1
            and (wide or count_found(stack[:-1], wanted))
        ):
            name = " / ".join(filter(None, stack[:-1]))
            raise RankrlError(
                f"{name!r} heads {listing(siblings)}. {SUMMARIES_REFUSED}", options=["data"]
            )
        if (
            len(stack) > 1
            and any(stack[:-1])
            and (_are_replicates(siblings) or (len(siblings) > 1 and numbered))
            and depth == len(stack)
        ):
            depth -= 1
            replicates |= {i} if i and stacks[i - 1][:-1] == stack[:-1] else set()
            naming.add(depth)
        naming |= {level for level in range(depth) if stack[level]}
        names.append(" / ".join(filter(None, stack[:depth])))
    parts = {
        i: (*filter(None, x), " / ".join(filter(None, x))) for i, x in enumerate(stacks) if any(x)
    }
    units = tuple(row for level, row in enumerate(block) if level not in naming)
    return Header(block[0], block[-1] + 1, names, parts, replicates, units)


def _are_replicates(names: Texts) -> bool:
    keys = [name_key(name) for name in names]
    counted_up = keys == [str(i + 1) for i in range(len(keys))]
    return len(keys) > 1 and (
        counted_up or len(set(keys)) == 1 or all(map(REPLICATE.fullmatch, keys))
    )
