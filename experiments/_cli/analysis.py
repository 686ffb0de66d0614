"""The options that ``rank`` and ``next`` share, and the arguments of ``rank`` that they make."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from rankrl._errors import RankrlError, unknown
from rankrl._goals import Goal, as_goals
from rankrl._settings import located, read_settings
from rankrl._tables.table import matches

Texts = list[str] | None


def _many(name: str, metavar: str, text: str) -> Any:
    return Option(f"--{name}", metavar=metavar, help=text)


@dataclass(frozen=True)
class Analysis:
    file: Annotated[str, typer.Argument(metavar="FILE", help="A table, or - for standard input.")]
    treatment: Annotated[
        Texts, _many("treatment", "COL", "The treatment. Repeat it to combine columns.")
    ] = None
    max: Annotated[Texts, _many("max", "COL", "Higher is better.")] = None
    min: Annotated[Texts, _many("min", "COL", "Lower is better.")] = None
    target: Annotated[Texts, _many("target", "COL=X", "Nearer to X is better.")] = None
    range: Annotated[Texts, _many("range", "COL=A:B", "Nearer to the middle is better.")] = None
    within: Annotated[Texts, _many("within", "COL=A:B", "All from A to B is equally good.")] = None
    at_least: Annotated[Texts, _many("at-least", "COL=X", "All from X up is equally good.")] = None
    at_most: Annotated[Texts, _many("at-most", "COL=X", "All up to X is equally good.")] = None
    importance: Annotated[
        Texts, _many("importance", "COL=X", "A feature's weight. The default is 1.")
    ] = None
    tolerance: Annotated[
        Texts, _many("tolerance", "COL=X", "Units that differ by X or less tie.")
    ] = None
    goals: Annotated[
        Path | None, Option(metavar="FILE", help="A TOML file of goals and settings.")
    ] = None
    block: Annotated[Texts, _many("block", "COL", "Compare units only within these blocks.")] = None
    unit: Annotated[Texts, _many("unit", "COL", "Average the rows of each unit.")] = None
    by: Annotated[Texts, _many("by", "COL", "Rank each day, site or other group.")] = None
    sheet: Annotated[str | None, Option(help="A workbook's sheet, by name or number.")] = None
    cells: Annotated[
        str | None, Option(metavar="RANGE", help="Read only these, such as B3:F40.")
    ] = None
    encoding: Annotated[str | None, Option(help="Such as cp1250, if it is not detected.")] = None
    separator: Annotated[str | None, Option(help="One character, tab or space.")] = None
    decimal: Annotated[str | None, Option(help="The decimal mark: a point or a comma.")] = None
    missing: Annotated[Texts, _many("missing", "TEXT", "A further code for a missing value.")] = (
        None
    )
    levels: Annotated[Texts, _many("levels", "COL=A,B,C", "A scale's words, lowest first.")] = None
    long: Annotated[
        tuple[str, str] | None, Option(metavar="VARIABLE VALUE", help="A long table's two columns.")
    ] = None
    wide: Annotated[bool, Option("--wide", help="Each column is a treatment.")] = False
    fill_down: Annotated[
        bool, Option("--fill-down", help="An empty label repeats the one above.")
    ] = False
    model: Annotated[str | None, Option(help="calibrated (the default) or paper.")] = None
    u: Annotated[float | None, Option(help="The bound on sub-indexes. The default is 10.")] = None
    alpha: Annotated[
        float | None, Option(help="The paper's Dirichlet prior. The default is 1.")
    ] = None
    draws: Annotated[int | None, Option(help="Draws in each chain.")] = None
    chains: Annotated[int | None, Option(help="The default is 4.")] = None
    seed: Annotated[int | None, Option(help="The default is 0.")] = None


_GOAL_OPTIONS = ("max", "min", "target", "range", "within", "at_least", "at_most")
_NOT_PASSED_ON = ("file", "goals", "importance", "tolerance", "levels", *_GOAL_OPTIONS)


def with_analysis(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options of ``Analysis``, and call it with the arguments of ``rank``."""
    shared = list(inspect.signature(Analysis).parameters.values())
    own = list(inspect.signature(command).parameters.values())[1:]
    context = inspect.Parameter("context", inspect.Parameter.KEYWORD_ONLY, annotation=typer.Context)
    parameters = [x.replace(kind=x.KEYWORD_ONLY) for x in (context, *shared, *own)]

    @functools.wraps(command)
    def wrapper(context: typer.Context, **given: Any) -> None:
        analysis = Analysis(**{x.name: given.pop(x.name) for x in shared})
        command(_arguments(analysis, context.obj or []), **given)

    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {x.name: x.annotation for x in parameters}
    return wrapper


def _arguments(analysis: Analysis, words: list[str]) -> dict[str, Any]:
    """The command line overrides the goals file."""
    settings = read_settings(analysis.goals) if analysis.goals else {}
    for name, value in dataclasses.asdict(analysis).items():
        if name not in _NOT_PASSED_ON and value is not None and value is not False:
            single = name in ("treatment", "block", "unit", "by") and len(value) == 1
            settings[name] = value[0] if single else value
    for text in analysis.levels or ():
        feature, levels = _split("levels", text, "COL=low,medium,high")
        settings.setdefault("levels", {})[feature] = levels.split(",")
    goals = _goals(analysis, settings.get("goals", {}), words)
    return {**settings, "data": analysis.file, "goals": goals}


def _split(option: str, text: str, form: str) -> tuple[str, str]:
    feature, _, value = text.rpartition("=")
    if not feature or not value:
        raise RankrlError(f"--{option.replace('_', '-')} takes {form}, not {text!r}.")
    return feature, value


def _numbers(option: str, text: str, count: int) -> tuple[str, list[float]]:
    form = "COL=6.5" if count == 1 else "COL=6:7"
    feature, value = _split(option, text, form)
    try:
        numbers = [float(part) for part in value.split(":")]
    except ValueError:
        numbers = []
    if len(numbers) != count:
        raise RankrlError(f"--{option.replace('_', '-')} takes the form {form}, not {text!r}.")
    return feature, numbers


def _goals(analysis: Analysis, from_file: dict[str, Goal], words: list[str]) -> dict[str, Goal]:
    given = [(option, text) for option in _GOAL_OPTIONS for text in getattr(analysis, option) or ()]
    given.sort(key=lambda pair: words.index(pair[1]) if pair[1] in words else len(words))
    goals, seen = dict(from_file), set()
    for option, text in given:
        count = 0 if option in ("max", "min") else 2 if option in ("range", "within") else 1
        feature, numbers = _numbers(option, text, count) if count else (text, [])
        feature = next((list(from_file)[i] for i in matches(feature, list(from_file))), feature)
        if feature in seen:
            raise RankrlError(f"{feature!r} has two goals. Give one.")
        seen.add(feature)
        goal = as_goals({feature: {option: numbers}})[feature]
        old = from_file.get(feature, goal)
        goals[feature] = replace(goal, importance=old.importance, tolerance=old.tolerance)
    if not goals:
        raise RankrlError("Say what is better, with an option such as --max COL or with --goals.")
    for option in "importance", "tolerance":
        for text in getattr(analysis, option) or ():
            feature, (value,) = _numbers(option, text, 1)
            with located(f"--{option} {text}"):
                if not (found := matches(feature, list(goals))):
                    raise unknown("goal for", feature, goals)
                feature = list(goals)[found[0]]
                change: dict[str, Any] = {option: value}
                goals[feature] = replace(goals[feature], **change)
    return goals
