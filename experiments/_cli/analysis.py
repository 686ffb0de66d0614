"""An analysis on the command line: its options, and the arguments of ``rank`` that they make."""

import functools
import inspect
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from rankrl._analysis import read_settings
from rankrl._base import (
    COLUMNS,
    COLUMNS_OR_ALL,
    FLAG,
    TEXTS,
    WORDS_BY_COLUMN,
    Option,
    RankrlError,
    located,
    unknown,
)
from rankrl._goals import Goal, Priority, as_goals
from rankrl._options import OPTIONS
from rankrl._tables import matches, on_scale

_GOAL_OPTIONS = {
    "max": Option(TEXTS, "Higher is better.", "COL"),
    "min": Option(TEXTS, "Lower is better.", "COL"),
    "target": Option(TEXTS, "Nearer to X is better.", "COL=X"),
    "range": Option(TEXTS, "Nearer to the middle is better.", "COL=A:B"),
    "within": Option(TEXTS, "All from A to B is equally good.", "COL=A:B"),
    "at_least": Option(TEXTS, "All from X up is equally good.", "COL=X"),
    "at_most": Option(TEXTS, "All up to X is equally good.", "COL=X"),
    "survival": Option(TEXTS, "A longer time is better. EVENT is 0 if censored.", "COL[=EVENT]"),
    "time_to": Option(TEXTS, "A shorter time is better, and may be censored.", "COL[=EVENT]"),
}
_GOAL_DETAILS = {
    "importance": Option(TEXTS, "A feature's weight. The default is 1.", "COL=X"),
    "tolerance": Option(TEXTS, "Units that differ by X or less tie.", "COL=X"),
    "horizon": Option(TEXTS, "All who reach the time X tie.", "COL=X"),
    "rule": Option(TEXTS, "Score censored pairs by peron (the default) or gehan.", "COL=RULE"),
    "priority": Option(TEXTS, "Make one feature of these goals, in this order.", "NAME=COL,COL"),
}
_DETAILS = ("importance", "tolerance", "horizon", "rule")
_File = Annotated[str, typer.Argument(metavar="FILE", help="A table, or - for standard input.")]
_GoalsFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A TOML file of goals and settings.")
]


def _parameter(
    name: str, annotation: Any, default: Any = inspect.Parameter.empty
) -> inspect.Parameter:
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, annotation=annotation, default=default
    )


def _parameters(options: Mapping[str, Option]) -> Iterator[inspect.Parameter]:
    for name, option in options.items():
        flag = typer.Option(f"--{name.replace('_', '-')}", metavar=option.metavar, help=option.help)
        annotation = Annotated[option.kind.on_command_line, flag]  # type: ignore[name-defined]
        yield _parameter(name, annotation, False if option.kind is FLAG else None)


def with_empty_values(words: list[str]) -> list[str]:
    """An option whose column may be left out gets an empty one, since Typer insists on a value."""
    optional = [f"--{name}" for name, option in OPTIONS.items() if option.kind is COLUMNS_OR_ALL]
    return [
        f"{word}="
        if word in optional and (following.startswith("-") or Path(following).is_file())
        else word
        for word, following in zip(words, [*words[1:], "-"], strict=False)
    ]


def with_analysis(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options of an analysis, and call it with the arguments of ``rank``."""
    shared = [
        _parameter("file", _File),
        *_parameters({"treatment": OPTIONS["treatment"], **_GOAL_OPTIONS, **_GOAL_DETAILS}),
        _parameter("goals", _GoalsFile, None),
        *_parameters({name: x for name, x in OPTIONS.items() if name != "treatment"}),
    ]
    own = list(inspect.signature(command).parameters.values())[1:]
    parameters = [_parameter("context", typer.Context), *shared]
    parameters += [x.replace(kind=x.KEYWORD_ONLY) for x in own]

    @functools.wraps(command)
    def wrapper(context: typer.Context, **given: Any) -> None:
        typed = {x.name: given.pop(x.name) for x in shared}
        command(_arguments(typed, context.obj or []), **given)

    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {x.name: x.annotation for x in parameters}
    return wrapper


def _arguments(typed: Mapping[str, Any], words: list[str]) -> dict[str, Any]:
    """The command line overrides the goals file."""
    settings = read_settings(typed["goals"]) if typed["goals"] else {}
    for name, option in OPTIONS.items():
        value = typed[name]
        if value is None or value is False:
            continue
        if option.kind is WORDS_BY_COLUMN:
            pairs = (_split(name, text, "COL=low,medium,high") for text in value)
            value = settings.get(name, {}) | {column: text.split(",") for column, text in pairs}
        if option.kind in (COLUMNS, COLUMNS_OR_ALL) and len(value) == 1:
            value = True if option.kind is COLUMNS_OR_ALL and value == [""] else value[0]
        settings[name] = value
    goals = _goals(typed, settings, words)
    return {**settings, "data": typed["file"], "goals": goals}


def _split(option: str, text: str, form: str) -> tuple[str, str]:
    feature, _, value = text.rpartition("=")
    if not feature or not value:
        raise RankrlError(f"--{option.replace('_', '-')} takes {form}, not {text!r}.")
    return feature, value


def _numbers(
    option: str, text: str, count: int, levels: Mapping[Any, Any]
) -> tuple[str, list[float]]:
    form = "COL=6.5" if count == 1 else "COL=6:7"
    feature, value = _split(option, text, form)
    try:
        numbers = [float(on_scale(feature, part, levels)) for part in value.split(":")]
    except RankrlError:
        raise
    except ValueError:
        numbers = []
    if len(numbers) != count:
        raise RankrlError(
            f"--{option.replace('_', '-')} takes the form {form}, not {text!r}."
            + " A word needs --levels." * value[:1].isalpha()
        )
    return feature, numbers


def _goal(option: str, text: str, levels: Mapping[Any, Any]) -> tuple[str, dict[str, Any]]:
    """A column, and its goal as a goals file would have it."""
    if option in ("survival", "time_to"):
        time, _, event = text.partition("=")
        return time, {option: True, "event": event or None}
    count = 0 if option in ("max", "min") else 2 if option in ("range", "within") else 1
    feature, numbers = _numbers(option, text, count, levels) if count else (text, [])
    return feature, {option: numbers}


def _goals(typed: Mapping[str, Any], settings: dict[str, Any], words: list[str]) -> dict[str, Goal]:
    given = [(option, text) for option in _GOAL_OPTIONS for text in typed[option] or ()]
    given.sort(key=lambda pair: words.index(pair[1]) if pair[1] in words else len(words))
    from_file, levels = settings.get("goals", {}), settings.get("levels", {})
    goals, seen = dict(from_file), set()
    for option, text in given:
        feature, table = _goal(option, text, levels)
        feature = next((list(from_file)[i] for i in matches(feature, list(from_file))), feature)
        if feature in seen:
            raise RankrlError(f"{feature!r} has two goals. Give one.")
        seen.add(feature)
        goal = as_goals({feature: table})[feature]
        old = from_file.get(feature, goal)
        kept = [x for x in _DETAILS if hasattr(old, x) and hasattr(goal, x)]
        goals[feature] = replace(goal, **{key: getattr(old, key) for key in kept})
    for text in typed["priority"] or ():
        name, columns = _split("priority", text, "NAME=death,stay")
        with located(f"--priority {text}"):
            inside = {(x := _named(column, goals)): goals.pop(x) for column in columns.split(",")}
            if name in goals:
                raise RankrlError(f"{name!r} is a feature already. Choose another name.")
            goals[name] = Priority(inside)
    for option in _DETAILS:
        for text in typed[option] or ():
            feature, value = _split(option, text, "COL=gehan" if option == "rule" else "COL=6.5")
            change = {option: value if option == "rule" else _numbers(option, text, 1, {})[1][0]}
            with located(f"--{option} {text}"):
                goals = _changed(goals, feature, change)
    return goals


def _named(name: str, goals: Mapping[Any, Goal]) -> Any:
    if not (found := matches(name, list(goals))):
        raise unknown("goal for", name, goals)
    return list(goals)[found[0]]


def _changed(goals: Mapping[Any, Goal], name: str, change: Mapping[str, Any]) -> dict[Any, Goal]:
    """The name is that of a feature, or else of a level of a Priority."""
    own = [goal for i, goal in enumerate(goals.values()) if i in matches(name, list(goals))]
    of_a_level = not own or (isinstance(own[0], Priority) and "importance" not in change)
    for feature, goal in goals.items() if of_a_level else ():
        if isinstance(goal, Priority) and matches(name, list(goal.levels)):
            return {**goals, feature: replace(goal, levels=_changed(goal.levels, name, change))}
    feature = _named(name, goals)
    if not all(hasattr(goals[feature], key) for key in change):
        raise RankrlError(
            f"This is for --survival and --time-to, and {feature!r} has another goal."
        )
    return {**goals, feature: replace(goals[feature], **change)}
