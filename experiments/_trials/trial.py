"""One simulated trial, from the first unit to the decision."""

from typing import Any

import numpy as np
import pandas as pd
import scipy

from rankrl._base import Floats, Ints
from rankrl.experiments._trials.course import WORLD, Course, Withheld, child
from rankrl.experiments._trials.nulls import Shift
from rankrl.experiments._trials.rules import Rules
from rankrl.experiments._trials.supply import Source
from rankrl.experiments._truth import Env, calendar_of

NAMED_ANYWAY = 2.0  # A peak that no threshold is above

_SHIFTING = 2**31  # A random stream that no look has


class Stage:
    """What the trials in one environment share.

    Under the ``null``, every arm gets the control's outcomes, or else those of a random arm.
    A ``shift`` then moves them.
    """

    def __init__(self, env: Env, rules: Rules, null: bool, shift: Shift | None) -> None:
        self.rules, self.null, self.shift = rules, null, shift
        self.source, self.calendar = Source(env, rules, not null), calendar_of(env)
        self.null_leads = np.zeros(len(rules.arms)) if shift is None else shift.leads


class Trial:
    def __init__(
        self, stage: Stage, seed: np.random.SeedSequence, withheld: Withheld | None = None
    ) -> None:
        self._stage, self._withheld = stage, withheld
        self._course = Course(stage.rules, seed, withheld)
        self._shifting = np.random.default_rng(child(seed, _SHIFTING))
        world = int(child(seed, WORLD).generate_state(1)[0])
        self._supply = stage.source.supply(world)
        self._in_the_end = self._course.values.copy() if stage.calendar else self._course.values
        self._contexts: list[Any] = []
        self._peak = 0.0  # The lowest threshold at which the withheld rule would declare no arm

    def run(self, looks: int | None = None) -> dict[str, Any]:
        course, size = self._course, len(self._stage.rules.arms)
        units: list[Ints] = []
        chances: list[Ints] = []
        while course.stop is None and course.looks != looks:
            arms = course.allocate()
            self._enrol(arms)
            course.look()
            self._note_peak()
            units.append(np.bincount(arms, minlength=size))
            chances.append(np.bincount(course.draws.index[0].argmax(axis=1), minlength=size))
        by_look = {"units": np.array(units).tolist(), "best_draws": np.array(chances).tolist()}
        return self._record() | by_look

    def _record(self) -> dict[str, Any]:
        course, stage = self._course, self._stage
        leads = (
            stage.null_leads
            if stage.null
            else stage.rules.leads(self._supply.truth / course.enrolled)
        )
        unsafe = None
        if np.ndim(self._supply.truth_by_feature) == 2:
            unsafe = stage.rules.truly_unsafe(self._supply.truth_by_feature / course.enrolled)
        merit = leads if unsafe is None else np.where(unsafe, -np.inf, leads)
        sums, counts = course.outcomes()
        totals = zip(sums.sum(axis=0).tolist(), counts.sum(axis=0).tolist(), strict=True)
        return {
            "stop": course.stop,
            "pick": course.pick(),
            "best": np.flatnonzero(merit == merit.max()).tolist(),
            "peak": self._peak,
            "outcomes": [total / count if count else None for total, count in totals],
            "fates": course.fates,
            "left_at": course.left_at,
            "leads": leads.tolist(),
            "unsafe": None if unsafe is None else unsafe.tolist(),
            "estimates": course.estimates().tolist(),
            "sums": sums.tolist(),
            "counts": counts.tolist(),
        }

    def data(self) -> pd.DataFrame:
        """The units so far, in the order of enrolment, with the outcomes that have come in."""
        course, rules = self._course, self._stage.rules
        arms = pd.Series([rules.arms[k] for k in course.arms[: course.enrolled]], name="arm")
        values = pd.DataFrame(course.values[:, : course.enrolled].T, columns=rules.measurements)
        contexts = [pd.Series(self._contexts, name="context")] * (len(set(self._contexts)) > 1)
        return pd.concat([arms, *contexts, values], axis=1)

    def _enrol(self, arms: Ints) -> None:
        course, stage, actions = self._course, self._stage, arms
        if stage.null:
            mixed = course.random.integers(len(self._stage.rules.arms), size=arms.size)
            control = stage.rules.control
            actions = mixed if control is None else np.full(arms.size, control)
        self._contexts += self._supply.treat(actions)
        course.enrol(arms, self._contexts[course.enrolled :])
        steps, values = self._supply.news()
        values = values.T
        if stage.shift is not None:
            values = stage.shift.applied(values, course.arms[steps], self._shifting)
        self._in_the_end[:, steps] = values
        known = self._in_the_end[:, : course.enrolled]
        if stage.calendar is not None:
            course.values[:, : course.enrolled] = stage.calendar.seen(known, course.is_full)

    def _note_peak(self) -> None:
        if self._withheld is None:
            return
        course, (rule, arms) = self._course, self._withheld
        if (np.isin(course.fates, ("success", "winner")) & arms).any():
            self._peak = NAMED_ANYWAY
        chance = np.fmax.reduce(course.chances.get(rule, np.zeros(arms.size))[arms], initial=0.0)
        limits = getattr(course.rules.design, rule)
        if isinstance(limits, tuple):
            chance = scipy.special.ndtr(
                scipy.special.ndtri(chance) / shape_of(limits)[course.looks - 1]
            )
        self._peak = float(np.fmax(self._peak, chance))


def shape_of(limits: tuple[float, ...]) -> Floats:
    """Thresholds on the normal scale, over the lowest. Tuning keeps these ratios."""
    heights = scipy.special.ndtri(limits).clip(1e-9)
    ratios: Floats = heights / heights.min()
    return ratios
