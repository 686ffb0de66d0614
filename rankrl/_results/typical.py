"""Each treatment's usual outcome in the user's own units."""

from typing import NamedTuple

import numpy as np

from rankrl._base import Bools, Floats
from rankrl._goals import TimeGoal, times_in
from rankrl._results.wins import kaplan_meier
from rankrl._tables import Units

MEAN, MEDIAN, RATE, SURVIVING = "mean", "median", "rate", "surviving"


class Typical(NamedTuple):
    kind: str
    values: Floats  # (K,): NaN where it is not known
    time: float = np.nan  # At which the share that is surviving is taken


def typical_values(units: Units, column: object, among: Bools | None, in_words: bool) -> Typical:
    """Weighted by the inverse of any propensities. No block or covariate is allowed for.

    Where most numbers are the same, as in sparse counts, medians would hide every difference.
    """
    if column in times_in(units.goals):
        return _of_time(units, column, times_in(units.goals)[column])
    values, codes = units.values[units.row_of(column)], units.treatment.codes
    chances = np.ones(codes.size) if units.propensities is None else units.propensities
    weights, present = 1 / np.nan_to_num(chances, nan=1.0), values == values
    distinct, counts = np.unique(values[present], return_counts=True)
    tied = not in_words and counts.max(initial=0) > max(counts.sum() / 2, 1)
    kind = RATE if np.isin(distinct, (0, 1)).all() else MEAN if tied else MEDIAN
    found, present = np.full(len(units.treatment.names), np.nan), present & (among is None or among)
    for k in np.unique(codes[present]):
        own = present & (codes == k)
        found[k] = (_median if kind == MEDIAN else np.average)(values[own], weights=weights[own])
    return Typical(kind, found)


def _median(values: Floats, weights: Floats) -> float:
    order = np.argsort(values)
    shares = weights[order].cumsum() / weights.sum()
    low, high = values[order[shares.searchsorted([0.5 - 1e-9, 0.5 + 1e-9])]]
    return float(low / 2 + high / 2)


def _of_time(units: Units, column: object, goal: TimeGoal) -> Typical:
    """By Kaplan–Meier: the medians if every curve reaches its own, or else the curves' heights."""
    size, (times, events) = len(units.treatment.names), units.timed(column)
    steps = kaplan_meier(times, events, units.treatment.codes, range(size))
    curves = [steps[steps.index == k] for k in range(size)]
    medians = np.array([x["time"][x["survival"] <= 0.5 + 1e-9].min() for x in curves])
    if np.count_nonzero(medians == medians) == sum(len(x) > 0 for x in curves):
        return Typical(MEDIAN, medians)
    time = min(goal.horizon or np.inf, np.nanmax(times))
    heights = [
        np.append(1.0, x["survival"][x["time"] <= time])[-1]
        if x["time"].max() >= time or x["survival"].min() == 0
        else np.nan
        for x in curves
    ]
    return Typical(SURVIVING, np.array(heights), time)
