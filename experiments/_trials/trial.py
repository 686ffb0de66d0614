"""One simulated trial, from the first unit to the decision."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from rankrl._base import Floats, Ints, RankrlError
from rankrl.agents._world import actions_of
from rankrl.experiments._loop import arrivals, block_in
from rankrl.experiments._trials.course import WORLD, Course, Withheld, child
from rankrl.experiments._trials.nulls import Shift
from rankrl.experiments._trials.rules import Rules
from rankrl.experiments._truth import Env, calendar_of, truth_reader

NAMED_ANYWAY = 2.0  # A peak that no threshold is above

_LONGEST_WAIT = 10_000  # Steps
_SHIFTING = 2**31  # A random stream that no look has


class Stage:
    """What the trials in one environment share.

    Under the ``null``, every arm gets the control's outcomes, or else those of a random arm.
    A ``shift`` then moves them.
    """

    def __init__(self, env: Env, rules: Rules, null: bool, shift: Shift | None) -> None:
        self.env, self.rules, self.null, self.shift = env, rules, null, shift
        self.actions, self.true_index = actions_of(env), truth_reader(env)
        size = len(rules.arms)
        self.null_leads = np.zeros(size) if shift is None else shift.leads
        self.calendar = calendar_of(env)
        self.true_sub_index = truth_reader(env, "true_sub_index")


class Trial:
    def __init__(
        self, stage: Stage, seed: np.random.SeedSequence, withheld: Withheld | None = None
    ) -> None:
        self._stage, self._withheld = stage, withheld
        self._course = Course(stage.rules, seed, withheld)
        self._shifting = np.random.default_rng(child(seed, _SHIFTING))
        world = int(child(seed, WORLD).generate_state(1)[0])
        self._context = block_in(stage.env.reset(seed=world)[1])
        self._in_the_end = self._course.values.copy() if stage.calendar else self._course.values
        self._contexts: list[Any] = []
        self._arrived, self._ended = 0, False
        self._news: dict[int, Any] = {}  # Outcomes that the course has not been given yet
        self._truth = np.zeros(
            len(stage.actions)
        )  # Summed over units, whose contexts and times vary
        self._truth_by_feature: Any = 0.0  # The same, where a guard needs it
        self._peak = 0.0  # The lowest threshold at which the withheld rule would declare no arm

    def run(self, looks: int | None = None) -> dict[str, Any]:
        course, size = self._course, self._truth.size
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
        leads = stage.null_leads if stage.null else stage.rules.leads(self._truth / course.enrolled)
        unsafe = None
        if np.ndim(self._truth_by_feature) == 2:
            unsafe = stage.rules.truly_unsafe(self._truth_by_feature / course.enrolled)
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
        most = stage.rules.design.max_units
        if stage.null:
            mixed = course.random.integers(self._truth.size, size=arms.size)
            control = stage.rules.control
            actions = mixed if control is None else np.full(arms.size, control)
        for step, action in enumerate(actions.tolist(), course.enrolled):
            self._contexts.append(self._context)
            if not stage.null:
                self._truth += stage.true_index()
                if stage.rules.guards:
                    self._truth_by_feature += stage.true_sub_index()
            self._step(action, step)
            if self._ended and step + 1 < most:
                raise RankrlError(f"The environment ended after {step + 1} units, too early.")
        course.enrol(arms, self._contexts[course.enrolled :])
        if course.is_full:
            self._follow_up()
        steps = list(self._news)
        values: Floats = np.array([self._news.pop(step) for step in steps], dtype=float)
        values = values.reshape(len(steps), len(course.values)).T
        if stage.shift is not None:
            values = stage.shift.applied(values, course.arms[steps], self._shifting)
        self._in_the_end[:, steps] = values
        known = self._in_the_end[:, : course.enrolled]
        if stage.calendar is not None:
            course.values[:, : course.enrolled] = stage.calendar.seen(known, course.is_full)

    def _step(self, action: int, step: int) -> None:
        _, _, terminated, truncated, info = self._stage.env.step(self._stage.actions[action])
        for unit in arrivals(info, step, action, self._context):
            if unit["step"] < self._course.arms.size:
                self._news[unit["step"]] = list(unit["features"])  # It may be written over.
                self._arrived += 1
        self._context, self._ended = block_in(info), terminated or truncated

    def _follow_up(self) -> None:
        """Let time pass until the delayed outcomes are in. The units this takes are ignored."""
        enrolled = self._course.enrolled
        for step in range(enrolled, enrolled + _LONGEST_WAIT):
            if self._arrived >= enrolled or self._ended:
                break
            self._step(0, step)

    def _note_peak(self) -> None:
        if self._withheld is None:
            return
        course, (rule, arms) = self._course, self._withheld
        if (np.isin(course.fates, ("success", "winner")) & arms).any():
            self._peak = NAMED_ANYWAY
        chance = np.fmax.reduce(course.chances.get(rule, np.zeros(arms.size))[arms], initial=0.0)
        limits = getattr(course.rules.design, rule)
        if isinstance(limits, tuple):
            chance = special.ndtr(special.ndtri(chance) / shape_of(limits)[course.looks - 1])
        self._peak = float(np.fmax(self._peak, chance))


def shape_of(limits: tuple[float, ...]) -> Floats:
    """Thresholds on the normal scale, over the lowest. Tuning keeps these ratios."""
    heights = special.ndtri(limits).clip(1e-9)
    ratios: Floats = heights / heights.min()
    return ratios
