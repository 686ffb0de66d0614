"""What the page may ask for."""

import base64
import io
import zipfile
from typing import Any

from rankrl._analysis import Analysis
from rankrl._base import RankrlError, about
from rankrl._rank import rank
from rankrl._report import (
    HEADINGS,
    cell_texts,
    command_for,
    csv_bytes,
    grouped_page,
    grouped_tables,
    printable,
    ranking_page,
    result_tables,
    settings_text,
)
from rankrl._result import GroupedResult
from rankrl._results import what_was_read
from rankrl._tables import grid_of, preview_of, sheet_names
from rankrl.experiments._app.form import Request
from rankrl.experiments._app.streaming import Stage
from rankrl.experiments._next import next_batch

_RANKING = "Ranking. The first time on a machine, this takes some seconds more."


def _layout(guess: dict[str, Any]) -> dict[str, Any]:
    """Only a layout is filled in. A wrong treatment or goal would be too easy to overlook."""
    is_layout = guess.keys() & {"wide", "replicates"}
    return {key: value for key, value in guess.items() if is_layout and key != "max"}


def look(asked: Request, begin: Stage) -> dict[str, Any]:
    """The table as far as it is understood, with any refusal beside that."""
    begin("Reading")
    found: dict[str, Any] = {}
    try:
        with about("data"):
            found["sheets"] = sheet_names(asked.file)
        options = asked.options()
        reading = Analysis(**options).reading
        try:
            seen = preview_of(asked.file, reading)
        except RankrlError:
            if not asked.goals:  # With them, their names may tell where the table is.
                raise
        else:
            found |= {
                "columns": [column._asdict() for column in seen.columns],
                "guess": _layout(seen.options),
                "grid": grid_of(seen.table, reading), "notes": seen.notes,
                "warnings": seen.warnings,
            }  # fmt: skip
        if asked.goals:
            units, _, table = Analysis(**asked.arguments()).read_with_table()
            found |= {
                "grid": grid_of(table, reading), "read": True, "notes": what_was_read(units),
                "warnings": units.warnings,
                "treatments": list(map(str, (units.candidates or units.treatment).names)),
            }  # fmt: skip
    except RankrlError as error:
        found["refusal"] = asked.refusal(error)
    return found


def ranked(asked: Request, begin: Stage) -> dict[str, Any]:
    begin(_RANKING)
    result, control = rank(**asked.arguments()), asked.control
    begin("Drawing the report")
    with about(*["control"] * (control is not None)):
        if isinstance(result, GroupedResult):
            report, tables = grouped_page(result, control), grouped_tables(result, control)
            settings = next(iter(result.values())).settings
        else:
            report, tables = ranking_page(result, control), result_tables(result, control)
            settings = result.settings
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, table in tables.items():
            archive.writestr(f"{name}.csv", csv_bytes(table))
    return {
        "report": report,
        "tables": base64.b64encode(content.getvalue()).decode(),
        "goals": settings_text(settings),
        "command": printable(command_for(asked.file.name, control)),
    }


def next_units(asked: Request, begin: Stage) -> dict[str, Any]:
    begin(_RANKING)
    table = next_batch(asked.arguments(), asked.units, asked.aim)[1]
    table = table.sort_values(["next", "p_best"], ascending=False)
    header, rows = cell_texts(table)
    return {
        "header": [{"n": "so far", **HEADINGS}.get(name, name) for name in header],
        "rows": rows,
        "csv": base64.b64encode(csv_bytes(table)).decode(),
    }
