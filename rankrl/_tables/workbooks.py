"""A workbook's sheets as rows of cells, and what its values alone do not show."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any
from xml.etree import ElementTree

from rankrl._base import RankrlError, about, listing, unknown
from rankrl._tables.cells import Uncalculated, matches

_ODF = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_HIDDEN_ROW = re.compile(rb'<(\w+:)?row [^>]*hidden="(1|true)"')
# A formula with no result, or with the 0 that some programs write in its place
_NO_RESULT = re.compile(rb"(</f>|<f [^>]*/>)\s*(</c>|<v ?/>|<v>0?</v>)")


@dataclass(frozen=True)
class Sheet:
    name: str
    visible: bool
    load: Callable[[], tuple[list[list[Any]], list[int]]]  # Its rows, and the hidden ones' numbers


def sheets_in(name: str, content: bytes, wanted: str | int | None) -> list[Sheet]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    def unreadable(error: Exception) -> RankrlError:
        return RankrlError(
            f"{name} cannot be opened as a workbook ({error}). It may be damaged or have a"
            " password. Save it again as xlsx or CSV.",
            options=["data"],
        )

    @cache
    def load(sheet: str) -> tuple[list[list[Any]], list[int]]:
        try:
            rows: list[list[Any]] = book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
        except CalamineError as error:
            raise unreadable(error) from None
        return rows, inspector.inspect(sheet, rows)

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    except CalamineError as error:
        raise unreadable(error) from None
    inspector = _Inspector(content, unreadable)
    sheets = [
        Sheet(x.name, x.visible == SheetVisibleEnum.Visible, partial(load, x.name))
        for x in book.sheets_metadata
        if x.typ == SheetTypeEnum.WorkSheet
    ]
    if wanted is not None:
        names = [sheet.name for sheet in sheets]
        found = matches(wanted, names)
        if not found and str(wanted).isdecimal() and 1 <= int(wanted) <= len(sheets):
            found = [int(wanted) - 1]
        if not found:
            with about("sheet"):
                raise unknown("sheet", wanted, names, f"{name}: ")
        sheets = [replace(sheets[found[0]], visible=True)]
    if not sheets:
        raise RankrlError(
            f"{name} has no worksheet, only {listing(book.sheet_names)}.", options=["data"]
        )
    return sheets


class _Inspector:
    """A second, slower reading, for the files whose XML shows that it is needed."""

    def __init__(self, content: bytes, unreadable: Callable[[Exception], RankrlError]) -> None:
        self._content, self._unreadable = content, unreadable

    def inspect(self, sheet: str, rows: list[list[Any]]) -> list[int]:
        """Mark the formulas without a result in ``rows``, and give the hidden rows' numbers."""
        if not self._content.startswith(b"PK"):
            return []
        try:
            archive = zipfile.ZipFile(io.BytesIO(self._content))
            if "content.xml" in archive.namelist():
                return _hidden_in_ods(archive.read("content.xml"), sheet)
            return self._inspect_xlsx(sheet, rows) if self._suspect(archive) else []
        except Exception as error:  # Three libraries, each with its own ways to object
            raise self._unreadable(error) from None

    @staticmethod
    def _suspect(archive: zipfile.ZipFile) -> bool:
        names = [x for x in archive.namelist() if re.fullmatch(r"xl/worksheets/[^/]+\.xml", x)]
        return any(_HIDDEN_ROW.search(x) or _NO_RESULT.search(x) for x in map(archive.read, names))

    @cached_property
    def _books(self) -> list[Any]:
        import openpyxl

        with warnings.catch_warnings(action="ignore"):  # About styles and extensions
            load = partial(openpyxl.load_workbook, keep_links=False)
            return [load(io.BytesIO(self._content), data_only=x) for x in (False, True)]

    def _inspect_xlsx(self, name: str, rows: list[list[Any]]) -> list[int]:
        sheet, values = (book[name] for book in self._books)
        formulas = [
            values[x.coordinate] for row in sheet.iter_rows() for x in row if x.data_type == "f"
        ]
        # A program that cannot calculate asks for that on opening, and leaves 0 in every formula.
        placeholders = self._asks_to_calculate() and not any(cell.value for cell in formulas)
        for cell in formulas:
            if placeholders or (cell.value is None and cell.data_type == "n"):
                rows += [[] for _ in range(cell.row - len(rows))]
                rows[cell.row - 1] += [""] * (cell.column - len(rows[cell.row - 1]))
                rows[cell.row - 1][cell.column - 1] = Uncalculated("=formula")
        width = max(map(len, rows), default=0)
        for row in rows:
            row += [""] * (width - len(row))
        return sorted(number for number, row in sheet.row_dimensions.items() if row.hidden)

    def _asks_to_calculate(self) -> bool:
        settings = zipfile.ZipFile(io.BytesIO(self._content)).read("xl/workbook.xml")
        return bool(re.search(rb'fullCalcOnLoad="(1|true)"', settings))


def _hidden_in_ods(content: bytes, sheet: str) -> list[int]:
    if not re.search(rb'visibility="(collapse|filter)"', content):
        return []
    hidden: list[int] = []
    number = 1
    for table in ElementTree.fromstring(content).iter(f"{_ODF}table"):
        for row in table.iter(f"{_ODF}table-row") if table.get(f"{_ODF}name") == sheet else ():
            count = int(row.get(f"{_ODF}number-rows-repeated", 1))
            if row.get(f"{_ODF}visibility", "visible") != "visible":
                hidden += range(number, number + min(count, 100_000))
            number += count
    return hidden
