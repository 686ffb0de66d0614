"""Where a simulated trial's units come from: step by step, or a batch at a time."""

from typing import Any

import numpy as np

from rankrl._base import Floats, Ints, RankrlError
from rankrl.agents._world import actions_of
from rankrl.envs._batches import Batches, batch_source
from rankrl.experiments._loop import arrivals, block_in
from rankrl.experiments._trials.rules import Rules
from rankrl.experiments._truth import Env, truth_reader

_LONGEST_WAIT = 10_000  # A limit on the steps for which late outcomes are awaited


class Source:
    """What the trials in one environment share of it."""

    def __init__(self, env: Env, rules: Rules, with_truth: bool) -> None:
        self.env, self.rules, self.with_truth = env, rules, with_truth
        self.actions, self.batched = actions_of(env), batch_source(env)
        self.true_index, self.true_sub_index = (
            truth_reader(env),
            truth_reader(env, "true_sub_index"),
        )

    def enrolment(self, seed: int) -> "Enrolment":
        return Enrolment(self, seed) if self.batched is None else BatchEnrolment(self, seed)


class Enrolment:
    """One trial's units, from any environment."""

    def __init__(self, source: Source, seed: int) -> None:
        self._source, self._most = source, source.rules.design.max_units
        self._context = block_in(source.env.reset(seed=seed)[1])
        self._steps, self._arrived, self._ended = 0, 0, False
        self._news: dict[int, Any] = {}
        # Summed over units, whose contexts and times vary
        self.truth = np.zeros(len(source.actions))
        self.truth_by_feature: Any = 0.0  # The same, where a guard needs it

    def treat(self, actions: Ints) -> list[Any]:
        """Gives each unit's block."""
        source, blocks = self._source, []
        for action in actions.tolist():
            blocks.append(self._context)
            if source.with_truth:
                self.truth += source.true_index()
                if source.rules.guards:
                    self.truth_by_feature += source.true_sub_index()
            self._step(action)
            if self._ended and self._steps < self._most:
                raise RankrlError(f"The environment ended after {self._steps} units, too early.")
        return blocks

    def _step(self, action: int) -> None:
        _, _, terminated, truncated, info = self._source.env.step(self._source.actions[action])
        for unit in arrivals(info, self._steps, action, self._context):
            if unit["step"] < self._most:
                self._news[unit["step"]] = list(unit["features"])  # It may be written over.
                self._arrived += 1
        self._context, self._ended = block_in(info), terminated or truncated
        self._steps += 1

    def news(self) -> tuple[Ints, Floats]:
        """The units whose outcomes have come in since the last call, and those, (N, M).

        After the last unit, time passes until all are in. The units that this takes are ignored.
        """
        while self._most <= self._steps < self._most + _LONGEST_WAIT:
            if self._arrived >= self._most or self._ended:
                break
            self._step(0)
        news, self._news = self._news, {}
        values = np.array(list(news.values()), dtype=float)
        width = len(self._source.rules.measurements)
        return np.array(list(news), dtype=np.int64), values.reshape(len(news), width)


class BatchEnrolment(Enrolment):
    """The same units, from one of our own."""

    def __init__(self, source: Source, seed: int) -> None:
        super().__init__(source, seed)
        assert source.batched is not None
        self._env, self._batches = source.batched, Batches(source.batched)
        self._values = np.empty((self._most, len(source.rules.measurements)))
        self._due, self._told = np.empty(self._most, dtype=np.int64), 0

    def treat(self, actions: Ints) -> list[Any]:
        places, treated = (
            slice(self._steps, self._steps + actions.size),
            self._batches.treat(actions),
        )
        self._values[places], self._due[places] = treated.values, treated.due
        self._steps += actions.size
        for regime, count in treated.regimes.items() if self._source.with_truth else ():
            self.truth += count * self._env._truth(regime).index
            if self._source.rules.guards:
                self.truth_by_feature += count * self._env._truth(regime).sub_index
        return treated.blocks

    def news(self) -> tuple[Ints, Floats]:
        due, now = (
            self._due[: self._steps],
            self._steps + _LONGEST_WAIT * (self._steps == self._most),
        )
        units = np.flatnonzero((self._told <= due) & (due < now))
        units, self._told = units[np.argsort(due[units], kind="stable")], now
        return units, self._values[units]
