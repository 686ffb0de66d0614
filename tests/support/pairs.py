"""Generalised pairwise comparisons by brute force, from each unit's whole law."""

import math

import numpy as np

import rankrl


def kaplan_meier(times, events, weights):
    """The atoms (time, is an event, mass). What is left over stays censored at the last time."""
    atoms, left = [], 1.0
    for time in sorted(set(times[events == 1])):
        mass = left * weights[(times == time) & (events == 1)].sum() / weights[times >= time].sum()
        atoms.append((time, True, mass))
        left -= mass
    return [*atoms, (times.max(), False, left)]


def laws(units, name, goal, weights):
    """Each unit's possible values, as atoms, or None where it has no value."""
    values = units[name].to_numpy(dtype=float)
    if not isinstance(goal, rankrl.Survival | rankrl.TimeTo):
        return [[(x, True, 1.0)] if x == x else None for x in goal._score(values)]
    horizon, known = goal.horizon or math.inf, values == values
    times, events = np.minimum(values, horizon), np.where(values >= horizon, 1, units[goal.event])
    curve = kaplan_meier(times[known], events[known], weights[known]) if known.any() else []

    def law(time, event):
        if event or goal.rule == "gehan":
            return [(time, bool(event), 1.0)]
        later = [atom for atom in curve if atom[0] > time or not atom[1]]
        return [(x, seen, mass / sum(atom[2] for atom in later)) for x, seen, mass in later]

    return [law(*unit) if unit[0] == unit[0] else None for unit in zip(times, events, strict=True)]


def higher(first, second, tolerance):
    return sum(
        p * q
        for x, x_seen, p in first
        for y, y_seen, q in second
        if y_seen and (x - y > tolerance if x_seen else x - y >= tolerance)
    )


def count(treated, control, levels, weights=None):
    """Wins and losses (2, level) of two frames of units. ``weights`` is by unit, treated first."""
    weights = np.ones(len(treated) + len(control)) if weights is None else weights
    own, other = np.split(weights, [len(treated)])
    found, left = np.zeros((2, len(levels))), np.outer(own, other)
    for level, (name, goal) in enumerate(levels.items()):
        rivals = laws(control, name, goal, other)
        for i, a in enumerate(laws(treated, name, goal, own)):
            for j, b in enumerate(rivals):
                if a and b:
                    chances = [higher(a, b, goal.tolerance), higher(b, a, goal.tolerance)]
                    found[:, level] += (
                        left[i, j] * np.array(chances)[:: -1 if type(goal) is rankrl.TimeTo else 1]
                    )
                    left[i, j] *= 1 - sum(chances)
    return found
