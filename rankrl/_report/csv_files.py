"""Tables as CSV files that a spreadsheet opens safely."""

import csv
import io
import re

import pandas as pd

from rankrl._base import PathLike, check_writable, make_folder, write_atomically

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def csv_text(table: pd.DataFrame) -> str:
    """CSV in which a spreadsheet takes no label for a formula."""

    def cell(value: object) -> object:
        if isinstance(value, str):
            return f"'{value}" if _FORMULA.match(value) else value
        return "" if value is None or value != value else value

    text = io.StringIO()
    writer = csv.writer(text)
    levels = table.index.nlevels
    writer.writerow(map(cell, [*table.index.names, *table.columns]))
    for label, *row in table.itertuples(name=None):
        writer.writerow(map(cell, [*(label if levels > 1 else [label]), *row]))
    return text.getvalue()


def csv_bytes(table: pd.DataFrame) -> bytes:
    """With a byte-order mark, or Excel misreads every label that is not ASCII."""
    return csv_text(table).encode("utf-8-sig")


def write_tables(folder: PathLike, tables: dict[str, pd.DataFrame]) -> None:
    texts = {name: csv_bytes(table) for name, table in tables.items()}
    target = make_folder(folder)
    for name in texts:
        check_writable(target / f"{name}.csv")
    for name, text in texts.items():
        write_atomically(target / f"{name}.csv", text)
