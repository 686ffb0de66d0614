"""The page's controls, what they send, and which of them settles a refusal."""

import base64
import re
from dataclasses import dataclass
from pathlib import PureWindowsPath
from typing import Any, NamedTuple, Self

from rankrl._analysis import options_in, settings_of
from rankrl._base import RankrlError, whole
from rankrl._tables import Upload

LARGEST_FILE = 25_000_000


class Control(NamedTuple):
    label: str
    widget: str  # columns, flag, choice, text, list (cut at semicolons) or number
    hint: str = ""


READING = {
    "sheet": Control("Sheet", "choice"),
    "cells": Control("Only these cells", "text", "B3:F40"),
    "header": Control("Header rows", "number", "2"),
    "wide": Control("Each column is a treatment", "flag"),
    "replicates": Control("Columns of replicates", "list", "Rep1:Rep4"),
    "long": Control("A long table's variable and value", "list", "variable; value"),
    "extract": Control("The treatment within a label", "text", r"(.+)-\d+"),
    "fill_down": Control("An empty label repeats the one above", "flag"),
    "drop_rows": Control("Leave out rows", "list", "7; 20:24"),
    "keep_rows": Control("Keep rows", "list", "7; 20:24"),
    "drop_columns": Control("Leave out columns", "list", "Total; F"),
    "missing": Control("Codes for a missing value", "list", "-999; lost"),
    "decimal": Control("Decimal mark", "text", ","),
    "separator": Control("Separator", "text", "tab"),
    "encoding": Control("Encoding", "text", "cp1250"),
}
DESIGN = {
    "treatment": Control("Treatment", "columns"),
    "block": Control("Blocks: compare only within", "columns"),
    "control": Control("Control", "choice"),
}
MORE_DESIGN = {
    "unit": Control("Average the rows of each unit", "columns"),
    "by": Control("Rank each group apart", "columns"),
    "random_blocks": Control("The blocks are a sample", "flag"),
    "dose": Control("Treatment columns that are amounts", "columns"),
    "factorial": Control("The treatment's columns are factors", "flag"),
    "untried": Control("Also rank these untried ones", "list", "75; 125"),
    "covariates": Control("Adjust for baselines", "columns"),
    "propensity": Control("A log's propensity", "columns"),
    "policies": Control("Rank these policies' choices", "columns"),
    "draws": Control("Draws in each chain", "number", "2000"),
    "seed": Control("Seed", "number", "0"),
}
GOALS = {
    "max": "higher is better",
    "min": "lower is better",
    "target": "nearer to a target",
    "within": "anywhere within a range",
    "range": "the middle of a range",
    "at_least": "at least",
    "at_most": "at most",
    "survival": "a longer time to an event",
    "time_to": "a shorter time to an event",
}
_CONTROLS = READING | DESIGN | MORE_DESIGN
_OF_A_GOAL = {*GOALS, "levels", "importance", "tolerance", "horizon", "rule", "priority"}
_PRIORITY = "in order of priority"


@dataclass(frozen=True)
class Request:
    file: Upload
    settings: dict[str, Any]  # As in a goals file, which can name no path or module
    goals: list[dict[str, Any]]  # Each has a name, a goal as in that file, and perhaps a priority.
    control: str | None
    units: Any
    aim: Any

    @classmethod
    def of(cls, sent: Any) -> Self:
        try:
            content = base64.b64decode(sent["content"], validate=True)
            goals = [
                {"name": str(x["name"]), "goal": dict(x["goal"]), "priority": x.get("priority")}
                for x in sent.get("goals", [])
            ]
            file = Upload(PureWindowsPath(sent["name"]).name or "table", content)
            settings = dict(sent.get("settings", {}))
        except (KeyError, TypeError, ValueError, AttributeError):
            raise RankrlError("This is not a request that the page makes.") from None
        if len(content) > LARGEST_FILE:
            raise RankrlError(f"The page takes files of up to {LARGEST_FILE // 10**6} MB.")
        control = settings.pop("control", None)
        return cls(
            file, settings, goals, control and str(control), sent.get("units"), sent.get("aim")
        )

    def options(self) -> dict[str, Any]:
        return options_in(self.settings)

    def arguments(self) -> dict[str, Any]:
        """Those of ``rank``."""
        names = [x["name"] for x in self.goals]
        if not names:
            raise RankrlError("Say what is better, for at least one measurement.")
        for name in (x for x in names if [*names, _PRIORITY].count(x) > 1):
            raise RankrlError(f"{name!r} has two goals. Give one.")
        for x in self.goals:
            whole(f"The priority of {x['name']!r}", x["priority"] or 1, 1)
        goals = {x["name"]: x["goal"] for x in self.goals if not x["priority"]}
        levels = sorted((x for x in self.goals if x["priority"]), key=lambda x: x["priority"])
        if len({x["priority"] for x in levels}) < len(levels):
            raise RankrlError("Each goal with a priority needs a place of its own.")
        if levels:
            goals = {_PRIORITY: {"priority": {x["name"]: x["goal"] for x in levels}}, **goals}
        return {**settings_of({**self.settings, "goals": goals}), "data": self.file}

    def refusal(self, error: RankrlError) -> dict[str, Any]:
        """With the controls that the message names, the likeliest first."""
        text = str(error)
        said = re.sub(r"The choices are .*", "", text.replace(self.file.name, ""))
        goals = [f"goal {x['name']}" for x in self.goals if repr(x["name"]) in said]
        flags = [x.replace("-", "_") for x in re.findall(r"(?<![\w'])--([a-z-]+)", said)]
        found = goals * bool(_OF_A_GOAL & {*flags})
        found += [x for x in flags if x in _CONTROLS]
        words = re.findall(r"\w+", re.sub(r"'[^']*'", "", said.lstrip(":, ")).lower())
        found += [x for x in words[:1] if x in _CONTROLS]
        found += goals
        for name, value in (self.settings | {"control": self.control}).items():
            given = value if isinstance(value, list) else [value]
            found += [name] * (name in _CONTROLS and any(repr(str(x)) in said for x in given))
        found += ["goals"] * bool(
            not goals and {"better", "goal", "goals", "importance"} & {*words}
        )
        found += [x for x in self.settings if x in _CONTROLS and {x, f"{x}s"} & {*words}]
        found += ["file"] * text.startswith(self.file.name)
        return {"text": text, "controls": list(dict.fromkeys(found))}
