"""Censored times: from marks such as ``100+`` and a column of events, to a time and a 0 or 1."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rankrl._base import Cell, Floats, Ints, about, listing, option
from rankrl._goals import Goal, measurements_of, times_in
from rankrl._tables.measurements import NEXT_TO_ZERO, finite
from rankrl._tables.table import Table


def columns_to_read(goals: Mapping[Any, Goal]) -> list[Any]:
    implied = [goal._event_of(name) for name, goal in times_in(goals).items() if goal.event is None]
    return [name for name in measurements_of(goals) if name not in implied]


def refuse_averaged_times(
    table: Table, goals: Mapping[Any, Goal], read: Floats, units: Ints
) -> None:
    rows = dict(zip(columns_to_read(goals), read, strict=True))
    for name in times_in(goals):
        if np.bincount(units[rows[name] == rows[name]], minlength=1).max() > 1:
            raise table.error(
                f"A unit has several values of {name!r}, and censored times cannot be"
                " averaged. Give each unit's time in one row only.",
                "unit",
                features=[name],
            )


def with_events(
    table: Table, goals: Mapping[Any, Goal], read: Floats, first_rows: Ints | None
) -> Floats:
    """From the rows of ``columns_to_read`` to those of ``measurements_of``.

    ``first_rows`` are the units' rows in the table, where some were merged.
    """
    if not (timed := times_in(goals)):
        return read
    rows = dict(zip(columns_to_read(goals), read, strict=True))

    def refuse(wrong: Any, time: Any, event: Any, problem: str) -> None:
        if wrong.any():
            row = int(wrong.argmax() if first_rows is None else first_rows[wrong.argmax()])
            cells = [Cell(table.row_name(row), str(column)) for column in (time, event)]
            raise table.error(f"In row {cells[0].row}, {problem}", features=[time], cells=cells)

    for name, goal in timed.items():
        marked = rows[name] < 0
        rows[name] = times = np.where(marked, -rows[name] - NEXT_TO_ZERO, rows[name])
        if goal.event is None:
            rows[goal._event_of(name)] = np.where(times == times, ~marked, np.nan)
            if not marked.any():
                table.warnings.append(
                    f"No cell of {name!r} is marked as censored, as in 100+, so each was taken as"
                    " an event. If a column tells which are, name it as the goal's event."
                )
            continue
        events = rows[goal.event]
        with about(features=[name]):
            _check_coding(table, goal.event, events)
        refuse(
            marked & (events == 1),
            name,
            goal.event,
            f"{name!r} is marked as censored, but {goal.event!r} has an event.",
        )
        rows[goal.event] = events = np.where(marked, 0.0, events)
        refuse(
            (times == times) & (events != events),
            name,
            goal.event,
            f"{name!r} has a time, but {goal.event!r} is empty. Give 1 for an event, or else 0.",
        )
    return np.array([rows[name] for name in measurements_of(goals)])


def _check_coding(table: Table, name: Any, events: Floats) -> None:
    codes = np.unique(finite(events)).tolist()
    if set(codes) <= {0, 1}:
        return
    if set(codes) <= {1, 2}:
        one, other = (option("levels", {name: order}) for order in (["1", "2"], ["2", "1"]))
        raise table.error(
            f"The event column {name!r} is coded 1 and 2, and either could be the"
            f" event. Say which, with the censored code first: {one} or {other}.",
            "levels",
        )
    raise table.error(
        f"The event column {name!r} must be 0 or 1, or yes or no, but has"
        f" {listing(f'{x:g}' for x in codes)}. Make one that is 1 for the events that count."
    )
