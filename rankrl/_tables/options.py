"""The options for reading a table. docs/input.md describes each."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, TypedDict

from rankrl._base import FLAG, NAME_OR_NUMBER, TEXT, TEXTS, TWO_TEXTS, WORDS_BY_COLUMN, Option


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
    fill_down: Annotated[bool, Option(FLAG, "An empty label repeats the one above.", default=False)]
