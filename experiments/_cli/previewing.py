"""``rankrl rank FILE`` without goals."""

import shlex
from typing import Any

import pandas as pd

from rankrl._analysis import Analysis
from rankrl._base import counted
from rankrl._report import JSON_VERSION, printable
from rankrl._tables import ColumnSeen, preview
from rankrl.experiments._cli.terminal import json_text, say, show_table, warn


def show_preview(arguments: dict[str, Any], as_json: bool) -> None:
    reading = Analysis(**arguments).reading
    seen = preview(arguments["data"], reading)
    kept = [
        word
        for key in ("sheet", "cells", "encoding", "separator", "decimal", "header")
        if key in reading
        for word in (f"--{key}", str(reading.get(key)))
    ]
    command = shlex.join(["rankrl", "rank", arguments["data"], *kept, *seen.options])
    if as_json:
        found = {
            "version": JSON_VERSION,
            "rows": seen.rows,
            "columns": [x._asdict() for x in seen.columns],
        }
        print(
            json_text({**found, "command": command, "notes": seen.notes, "warnings": seen.warnings})
        )
    else:
        say(
            f"No goal was given. The table, as understood, has {counted(seen.rows, 'row')}:",
            "",
        )
        table = pd.DataFrame(seen.columns, columns=list(ColumnSeen._fields))
        show_table(
            table.set_index(["letter", "name", "kind", "examples"]),
            {"letter": "", "name": "column"},
        )
        say("", *seen.notes, "Start from this command, and say what is better with --max or --min:")
        print(printable(command))
    warn(seen.warnings)
