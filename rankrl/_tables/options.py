"""The options for reading a table. docs/input.md describes each."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, TypedDict

from rankrl._base import (
    COLUMNS,
    FLAG,
    LABELS,
    NAME_OR_NUMBER,
    TEXT,
    TEXTS,
    TWO_TEXTS,
    WHOLE,
    WORDS_BY_COLUMN,
    Option,
)


class ReadOptions(TypedDict, total=False):
    sheet: Annotated[
        str | int | None, Option(NAME_OR_NUMBER, "A workbook's sheet, by name or number.")
    ]
    cells: Annotated[str | None, Option(TEXT, "Read only these, such as B3:F40.", "RANGE")]
    encoding: Annotated[str | None, Option(TEXT, "Such as cp1250, if it is not detected.")]
    separator: Annotated[str | None, Option(TEXT, "One character, tab or space.")]
    decimal: Annotated[str | None, Option(TEXT, "The decimal mark: a point or a comma.")]
    missing: Annotated[
        Sequence[str] | None, Option(TEXTS, "A further code for a missing value.", "TEXT")
    ]
    levels: Annotated[
        Mapping[Any, Sequence[str]] | None,
        Option(WORDS_BY_COLUMN, "A scale's words, lowest first.", "COL=A,B,C"),
    ]
    long: Annotated[
        Sequence[str] | None, Option(TWO_TEXTS, "A long table's two columns.", "VARIABLE VALUE")
    ]
    wide: Annotated[bool, Option(FLAG, "Each column is a treatment.", default=False)]
    replicates: Annotated[
        Any, Option(COLUMNS, "Columns of replicates of one feature, as in Rep1:Rep4.", "COL")
    ]
    header: Annotated[int | None, Option(WHOLE, "The number of header rows, from 0 to 3.", "N")]
    extract: Annotated[
        str | None,
        Option(TEXT, "The treatment is the part of its label that is in brackets here.", "REGEX"),
    ]
    keep_rows: Annotated[
        Any, Option(LABELS, "These rows are units, by number, range or label.", "ROW")
    ]
    drop_rows: Annotated[
        Any, Option(LABELS, "Leave out these rows, by number, range or label.", "ROW")
    ]
    drop_columns: Annotated[
        Any, Option(COLUMNS, "Leave out this column, by name or letter.", "COL")
    ]
    fill_down: Annotated[bool, Option(FLAG, "An empty label repeats the one above.", default=False)]
