"""From a file's bytes to rows of cells: encodings, separators and workbooks."""

import codecs
import csv
import io
import re
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

from rankrl._base import PathLike, RankrlError, listing, read_bytes, unknown
from rankrl._tables.options import ReadOptions
from rankrl._tables.table import matches

Row = list[Any]

_SEPARATORS = (",", ";", "\t", "|", " ")
_SEPARATOR_WORDS = {"tab": "\t", "\\t": "\t", "space": " "}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t ]*(?=\r|\n)', re.IGNORECASE)
_CELLS = re.compile(r"([A-Z]{1,3})([1-9]\d*)?(?::([A-Z]{1,3})([1-9]\d*)?)?")


@dataclass(frozen=True)
class Reading:
    """One way to read a file: a sheet of a workbook, or its text cut at one separator."""

    source: str
    rows: Callable[[], Iterator[Row]]
    first_row: int = 1
    separator: str | None = None
    sheet: str | None = None
    lines: int = 0
    warning: str | None = None


def readings(path: PathLike, options: ReadOptions) -> list[Reading]:
    """Every reading that the options leave open."""
    name = "standard input" if path == "-" else str(path)
    content = sys.stdin.buffer.read() if path == "-" else read_bytes(path)
    if not content.strip():
        raise RankrlError(f"{name} is empty.")
    top, bottom, left, right = _cell_range(options.get("cells"))

    def window(rows: Callable[[], Iterator[Row]]) -> Callable[[], Iterator[Row]]:
        if options.get("cells") is None:
            return rows
        return lambda: (row[left:right] for row in islice(rows(), top, bottom))

    if content.startswith(_WORKBOOK_MARKS):
        return [
            Reading(f"{name}, sheet {sheet!r}", window(rows), top + 1, sheet=sheet)
            for sheet, rows in _sheets(name, content, options.get("sheet"))
        ]
    if options.get("sheet") is not None:
        raise RankrlError(f"{name} is a text file and has no sheets. Leave out --sheet.")
    content, warning = _as_utf8(name, content, options.get("encoding"))
    lines = max(content.count(b"\n"), content.count(b"\r")) if bottom is None else 0
    separators: tuple[str, ...] = _SEPARATORS
    if declared := _SEP_LINE.match(content[:200].decode(errors="ignore")):
        content, separators = content[len(declared[0].encode()) :], (declared[1],)
    if (given := options.get("separator")) is not None:
        separators = (_SEPARATOR_WORDS.get(given, str(given)),)
        if len(separators[0]) != 1 or separators[0] in '"\r\n0123456789':
            raise RankrlError(f"--separator takes one character, tab or space, not {given!r}.")
    return [
        Reading(
            name, window(partial(_split, name, content, mark)), top + 1, mark, None, lines, warning
        )
        for mark in separators
    ]


def _cell_range(cells: str | None) -> tuple[int, int | None, int, int | None]:
    if cells is None:
        return 0, None, 0, None

    def column(letters: str) -> int:
        return sum((ord(letter) - 64) * 26**i for i, letter in enumerate(reversed(letters)))

    if found := _CELLS.fullmatch(str(cells).upper().replace("$", "").strip()):
        top, bottom = int(found[2] or 1) - 1, int(found[4]) if found[4] else None
        left, right = column(found[1]) - 1, column(found[3]) if found[3] else None
        if (bottom is None or top < bottom) and (right is None or left < right):
            return top, bottom, left, right
    raise RankrlError(f"--cells takes a range such as B3:F40, B:F or B3, not {cells!r}.")


def _as_utf8(name: str, content: bytes, encoding: str | None) -> tuple[bytes, str | None]:
    """The text in UTF-8, and a warning where its encoding had to be guessed."""
    warning = None
    encoding = encoding or next((code for mark, code in _MARKS if content.startswith(mark)), None)
    if encoding is None and 4 * content[:200].count(0) > len(content[:200]):
        encoding = (
            "utf-16-le" if content[1:200:2].count(0) > content[:200:2].count(0) else "utf-16-be"
        )
    try:
        try:
            text = content.decode(encoding or "utf-8")
        except UnicodeDecodeError:
            if encoding is not None:
                raise
            text = content.decode("cp1252")
            warning = (
                "The file is not UTF-8 and was read as cp1252 (Western Windows)."
                " If labels look wrong, name its encoding with --encoding."
            )
    except LookupError:
        raise RankrlError(f"There is no text encoding {encoding!r}. Try utf-8 or cp1252.") from None
    except UnicodeError:
        text = "\0"
    if "\0" in text:
        raise RankrlError(
            f"{name} is neither a workbook nor text in {encoding or 'UTF-8, UTF-16 or cp1252'}."
            " If it is text, name its encoding with --encoding."
        )
    return text.lstrip("\ufeff").rstrip("\x1a").encode(), warning


def _split(name: str, content: bytes, separator: str) -> Iterator[Row]:
    lines: Iterator[str] = io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", newline="")
    if separator == " ":
        lines = (line.strip() + "\n" for line in lines)
    # Strict, so that a stray quote cannot swallow the rows after it.
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    start = 1
    try:
        for row in reader:
            yield row
            start = reader.line_num + 1
    except csv.Error as error:
        raise RankrlError(
            f"{name}: The row that starts on line {start} cannot be split into cells ({error})."
            " Look for a quotation mark that is not closed."
        ) from None


def _sheets(
    name: str, content: bytes, wanted: str | int | None
) -> list[tuple[str, Callable[[], Iterator[Row]]]]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

    def unreadable(error: Exception) -> RankrlError:
        return RankrlError(
            f"{name} cannot be opened as a workbook ({error}). It may be damaged or have a"
            " password. Save it again as xlsx or CSV."
        )

    def rows(sheet: str) -> Iterator[Row]:
        try:
            return iter(book.get_sheet_by_name(sheet).to_python(skip_empty_area=False))
        except CalamineError as error:
            raise unreadable(error) from None

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    except CalamineError as error:
        raise unreadable(error) from None
    sheets = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if wanted is not None:
        found = matches(wanted, sheets)
        if not found and str(wanted).isdecimal() and 1 <= int(wanted) <= len(sheets):
            found = [int(wanted) - 1]
        if not found:
            raise unknown("sheet", wanted, sheets, f"{name}: ")
        sheets = [sheets[found[0]]]
    if not sheets:
        raise RankrlError(f"{name} has no worksheet, only {listing(book.sheet_names)}.")
    return [(sheet, partial(rows, sheet)) for sheet in sheets]
