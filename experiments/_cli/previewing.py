"""``rankrl rank FILE`` without goals."""

import shlex
from collections.abc import Mapping
from typing import Any

import pandas as pd

from rankrl._analysis import Analysis
from rankrl._base import counted
from rankrl._report import JSON_VERSION, printable
from rankrl._tables import ColumnSeen, preview_of
from rankrl.experiments._cli.terminal import json_text, say, show_table, warn


def _typed(option: str, key: str, value: Any) -> list[str]:
    if value is True or key == "long":
        return [option, *([] if value is True else value)]
    if isinstance(value, Mapping):
        value = [f"{column}={','.join(words)}" for column, words in value.items()]
    return [
        word for x in (value if isinstance(value, list) else [value]) for word in (option, str(x))
    ]


def show_preview(arguments: dict[str, Any], as_json: bool) -> None:
    reading = Analysis(**arguments).reading
    seen = preview_of(arguments["data"], reading)
    words = ["rankrl", "rank", arguments["data"]]
    for key, value in {**reading, **seen.options}.items():
        words += _typed(f"--{key.replace('_', '-')}", key, value)
    command = shlex.join(words)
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
