"""A table whose cells know where they came from."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from rankrl._base import Ints, RankrlError, unknown

_INVISIBLE = re.compile("[\u200b\u200e\u200f\u2060\ufeff]")


def text_of(cell: object) -> str:
    """A cell as its author saw it, trimmed."""
    if isinstance(cell, str):
        if cell.isascii():
            return cell.strip()
        return unicodedata.normalize("NFC", _INVISIBLE.sub("", cell)).strip()
    if cell is None or cell is pd.NA or cell != cell:
        return ""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def name_key(name: object) -> str:
    """What two spellings of one name have in common."""
    return " ".join(unicodedata.normalize("NFKC", text_of(name)).casefold().split())


def matches(name: object, names: Sequence[object]) -> list[int]:
    """Where ``name`` is in ``names``: as spelled, in any case and padding, or as a number."""
    text, key = text_of(name), name_key(name)
    exact = [i for i, other in enumerate(names) if text_of(other) == text]
    found = exact or [i for i, other in enumerate(names) if name_key(other) == key]
    if not found and re.fullmatch(r"-?\d+\.\d+", text):
        return [i for i, other in enumerate(names) if other == float(text)]
    if not found and "/" in key:  # A combination, however it is spaced
        keys = [name_key(other).replace(" / ", "/") for other in names]
        return [i for i, other in enumerate(keys) if other == key.replace(" / ", "/")]
    return found


@dataclass
class Table:
    names: list[Any]
    columns: dict[int, "pd.Series[Any]"]  # By position. A large file keeps only those in use.
    rows: Ints  # The file's row numbers, or positions in the DataFrame
    source: str = ""  # The file's name; empty for a DataFrame
    separator: str | None = None
    index: "pd.Index[Any] | None" = None
    from_index: tuple[int, ...] = ()  # Columns that are a DataFrame's index
    decimal: str | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._factorised: dict[int, tuple[Ints, list[Any]]] = {}

    @classmethod
    def of_frame(cls, frame: pd.DataFrame) -> Self:
        names: list[Any] = list(frame.columns)
        columns = {i: column for i, (_, column) in enumerate(frame.items())}
        for level, name in enumerate(frame.index.names):
            if name not in names and (name is not None or frame.index.dtype.kind == "O"):
                columns[len(names)] = pd.Series(frame.index.get_level_values(level))
                names.append(name)
        added = tuple(range(frame.shape[1], len(names)))
        return cls(names, columns, np.arange(len(frame)), index=frame.index, from_index=added)

    @property
    def where(self) -> str:
        return f"{self.source}: " if self.source else ""

    def row_name(self, row: int) -> str:
        return str(self.rows[row] if self.index is None else self.index[self.rows[row]])

    def error_at(self, row: int, column: int, problem: str) -> RankrlError:
        place = f"In row {self.row_name(row)}, column {self.names[column]!r}"
        return RankrlError(f"{self.where}{place}: {problem}")

    def find(self, name: object) -> int:
        found = matches(name, self.names)
        if not found:
            raise unknown("column", name, filter(text_of, self.names), self.where)
        if len(found) > 1:
            raise RankrlError(
                f"{self.where}{len(found)} columns are called {name!r}."
                " Rename one, or choose one table with --cells."
            )
        return found[0]

    def factorised(self, column: int) -> tuple[Ints, list[Any]]:
        """A column's distinct cells, and each row's place among them, or -1 for a pandas gap."""
        if column not in self._factorised:
            cells = self.columns[column]
            try:
                codes, distinct = pd.factorize(cells, sort=cells.dtype == "category")
            except TypeError:  # Cells that are lists
                codes, distinct = pd.factorize(cells.astype(str))
            self._factorised[column] = codes.astype(np.int64, copy=False), distinct.tolist()
        return self._factorised[column]

    def keep(self, rows: Any) -> Self:
        """These rows only, by mask or position. Notes and warnings stay shared."""
        columns = {i: column.iloc[rows] for i, column in self.columns.items()}
        return replace(self, columns=columns, rows=self.rows[rows])
