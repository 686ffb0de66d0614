"""The horizons of censored times, and what must be said of them."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rankrl._base import Ints, counted, listing
from rankrl._goals import Priority, TimeGoal, levels_in, times_in
from rankrl._model import well_followed_until, with_horizons
from rankrl._tables import Units

_UNEVEN = 0.15  # In the share of the units that are censored


def with_chosen_horizons(units: Units, group: Ints) -> Units:
    """Every ``group`` reaches them. The notes say what was chosen."""
    if not (given := times_in(units.goals)):
        return units
    goals, notes = with_horizons(units.goals, units.values, group), []
    for name, goal in times_in(goals).items():
        times, events = units.timed(name)
        seen, lost = (int(((events == x) & (times == times)).sum()) for x in (1, 0))
        if goal.horizon != given[name].horizon:
            horizon = (
                f"The horizon is {goal.horizon:g}, which every treatment's follow-up reaches:"
                " all who reach it tie. It was chosen from the data: fix one in advance if you can."
            )
        elif goal.horizon is None and goal.rule == "peron":
            horizon = "No horizon is needed: every treatment's follow-up reaches all of its times."
        elif goal.horizon in (None, math.inf):
            horizon = "There is no horizon."
        else:
            horizon = f"The horizon is {goal.horizon:g}."
        rule = "Péron's" if goal.rule == "peron" else "Gehan's"
        notes.append(
            f"{name}: {counted(seen, 'event')} and {lost:,} censored, by {rule} rule. {horizon}"
        )
    return replace(units, goals=goals, notes=(*units.notes, *notes))


def censoring_warnings(units: Units) -> Iterator[str]:
    codes, names = units.treatment.codes, units.treatment.names
    for feature, whole in units.goals.items():
        levels = levels_in(feature, whole)
        for name, goal in levels.items():
            if not isinstance(goal, TimeGoal):
                continue
            (times, events), horizon = units.timed(name), goal.horizon or math.inf
            seen, lost = (
                np.bincount(codes, (events == x) & (times < horizon), len(names)) for x in (1, 0)
            )
            if not seen.any():
                yield f"{name!r} has no event before the horizon, so it separates no two units."
            elif not seen.all():
                none = listing(names[k] for k in np.flatnonzero(seen == 0))
                yield f"{name!r} has no event under {none}, so the size of that gap is uncertain."
            if goal.rule == "gehan":
                continue
            if (reach := well_followed_until(times, events == 0, codes)) < horizon:
                yield (
                    f"Under a fifth of some treatment could be followed past {reach:g} in"
                    f" {name!r}, short of the horizon. There a few units stand for many, and pairs"
                    " stay undecided, so the answer depends on the follow-up. Take an earlier one."
                )
            uneven = np.ptp(lost / units.sizes) > _UNEVEN
            if isinstance(whole, Priority) and uneven and name != list(levels)[-1]:
                yield (
                    f"{name!r} is censored unevenly, in {(lost / units.sizes).min():.0%} to"
                    f" {(lost / units.sizes).max():.0%} of a treatment's units. Péron's rule takes"
                    f" the later levels of {feature!r} to be unrelated to it, and is biased if they"
                    ' are not. See whether rule="gehan" agrees.'
                )
