"""One simulated trial, from the first unit to the decision."""

from typing import Any, cast

import gymnasium as gym
import numpy as np

from rankrl._base import Floats, Ints, RankrlError
from rankrl._goals import as_goals, importances_of
from rankrl._model import Posterior, Sampling, Scores
from rankrl._results import best_shares
from rankrl.agents._world import actions_of, problem_of
from rankrl.experiments._loop import arrivals
from rankrl.experiments._trials.design import Design, control_of, model_of, shares_of
from rankrl.experiments._truth import treatments_of, truth_reader

STOPS = ("superiority", "equivalence", "futility", "max_units")

_LONGEST_WAIT = 10_000  # Steps


class Trial:
    """Under the ``null``, every arm gets the control's outcomes, or else those of a random arm."""

    def __init__(
        self, env: gym.Env[Any, Any], design: Design, seed: np.random.SeedSequence, null: bool
    ) -> None:
        self._env, self._design, self._seed, self._null = env, design, seed, null
        self._actions, treatments = actions_of(env), treatments_of(env)
        self._size, self._goals = len(treatments), as_goals(problem_of(env)[1])
        self._control = control_of(design, treatments)
        self._model, self._true_index = model_of(design.dose, treatments), truth_reader(env)
        world, allocation = seed.spawn(2)
        self._random = np.random.default_rng(allocation)
        self._context = env.reset(seed=int(world.generate_state(1)[0]))[1].get("context", 0)
        self._active: Ints = np.arange(self._size)
        self._arms = np.zeros(design.max_units, dtype=np.int64)
        self._blocks = np.zeros(design.max_units, dtype=np.int64)
        self._block_codes: dict[tuple[Any, int], int] = {}
        self._values = np.full((len(self._goals), design.max_units), np.nan)
        self._enrolled = self._arrived = 0
        self._truth = np.zeros(self._size)  # Summed over the units, whose contexts and times vary
        self._peak = 0.0  # The lowest threshold for superiority that would name no winner

    def run(self) -> dict[str, Any]:
        design, index, stop = self._design, None, None
        units: list[Ints] = []
        chances: list[Ints] = []
        while stop is None:
            before = self._enrolled
            self._enrol(shares_of(design, index, self._active, self._control), len(units))
            units.append(np.bincount(self._arms[before : self._enrolled], minlength=self._size))
            last = self._enrolled == design.max_units
            if last:
                self._follow_up()
            draws, informed = self._look(self._enrolled if last else self._enrolled - design.lag)
            chances.append(np.bincount(draws.argmax(axis=1), minlength=self._size))
            index = None
            if informed and self._enrolled >= design.burn_in:
                stop = self._decide(draws)
                index = draws[:, self._active]
            stop = stop or ("max_units" if last else None)

        values, left = self._values[:, : self._enrolled], draws[:, self._active]
        # As in ``Result.best``. A winner that was named stays the pick.
        merit = left.mean(axis=0) if design.dose and stop != "superiority" else best_shares(left)
        return {
            "stop": stop,
            "pick": int(self._active[merit.argmax()]),
            "best": np.flatnonzero(self._null | (self._truth == self._truth.max())).tolist(),
            "peak": self._peak,
            "outcomes": [
                float(row[row == row].mean()) if (row == row).any() else None for row in values
            ],
            "units": np.array(units).tolist(),
            "best_draws": np.array(chances).tolist(),
        }

    def _enrol(self, shares: Floats, batch: int) -> None:
        count = min(self._design.batch, self._design.max_units - self._enrolled)
        # Systematic sampling: each arm gets its share of the batch, rounded up or down at random.
        points = (np.arange(count) + self._random.random()) / count
        arms = self._active[shares.cumsum()[:-1].searchsorted(points, "right")]
        arms = self._random.permutation(arms)
        actions = arms
        if self._null:
            mixed = self._random.integers(self._size, size=count)
            actions = mixed if self._control is None else np.full(count, self._control)
        self._arms[self._enrolled : self._enrolled + count] = arms
        for action in actions.tolist():
            block = self._context, batch if self._design.block_by_batch else 0
            self._blocks[self._enrolled] = self._block_codes.setdefault(
                block, len(self._block_codes)
            )
            self._truth += self._true_index()
            self._step(action, self._enrolled)
            self._enrolled += 1
            if self._ended and self._enrolled < self._design.max_units:
                raise RankrlError(f"The environment ended after {self._enrolled} units, too early.")

    def _step(self, action: int, step: int) -> None:
        _, _, terminated, truncated, info = self._env.step(self._actions[action])
        for unit in arrivals(info, step, action, self._context):
            if unit["step"] < self._design.max_units:
                self._values[:, unit["step"]] = unit["features"]
                self._arrived += 1
        self._context, self._ended = info.get("context", 0), terminated or truncated

    def _follow_up(self) -> None:
        """Let time pass until the delayed outcomes are in. The units this takes are ignored."""
        for step in range(self._enrolled, self._enrolled + _LONGEST_WAIT):
            if self._arrived >= self._enrolled or self._ended:
                break
            self._step(0, step)

    def _look(self, known: int) -> tuple[Floats, bool]:
        """Draws of the index (draw, K), and whether the active arms have been compared."""
        known = max(known, 0)
        blocks = self._blocks[:known] if len(self._block_codes) > 1 else None
        scores = Scores.of(
            self._goals, self._values[:, :known], self._arms[:known], self._size, blocks
        )
        posterior, stream = Posterior.of(scores, self._model), self._seed.spawn(1)[0]
        sampling = Sampling(
            self._design.draws, 1, cast(int, stream.entropy), spawn_key=stream.spawn_key
        )
        compared = posterior.tally.trials.sum(axis=(0, 2))[self._active]
        informed = compared.any() if self._design.dose else compared.all()
        return posterior.draw(importances_of(self._goals), sampling).index[0], bool(informed)

    def _decide(self, draws: Floats) -> str | None:
        design = self._design
        chances = best_shares(draws[:, self._active])
        self._peak = max(self._peak, float(chances.max()))
        if design.superiority is not None and chances.max() > design.superiority:
            return "superiority"
        if design.inferiority is not None and self._drop(chances < design.inferiority) == 1:
            if self._control is not None:
                return "futility"
            self._peak = 2.0  # No threshold would have kept this trial from naming a winner.
            return "superiority"
        if design.futility is not None:
            leads = draws[:, self._active] - draws[:, [self._control or 0]]
            if self._drop((leads < design.futility_margin).mean(axis=0) > design.futility) == 1:
                return "futility"
        if design.equivalence is not None:
            close = np.ptp(draws[:, self._active], axis=1) < (design.equivalence_margin or 0)
            if close.mean() > design.equivalence:
                return "equivalence"
        return None

    def _drop(self, doomed: Any) -> int:
        """Drop these of the active arms, but not the control, and say how many are left."""
        self._active = self._active[~doomed | (self._active == self._control)]
        return int(self._active.size)
