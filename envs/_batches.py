"""Many units of one of our environments at a time: the very ones that stepping would give."""

from collections import Counter
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from rankrl._base import Floats, Ints
from rankrl.envs._base import Regime, TreatmentEnv


class Treated(NamedTuple):
    values: Floats  # (N, M)
    due: Ints  # The step at which each outcome arrives
    blocks: list[int]  # Each one's context, if that is a label
    regimes: dict[Regime, int]  # How many there were in each


def batch_source(env: Any) -> TreatmentEnv | None:
    """The environment inside, if it is ours and nothing can change or watch its steps."""
    while type(env) is gym.wrappers.OrderEnforcing and "step" not in vars(env):
        env = env.env
    ours = isinstance(env, TreatmentEnv) and type(env).__module__.startswith("rankrl.envs.")
    return env if ours and "step" not in vars(env) and not env._changes_each_step else None


class Batches:
    """Takes the place of ``step``, from a reset on."""

    def __init__(self, env: TreatmentEnv) -> None:
        self._env, self._steps = env, 0
        # Each stream's generator, its units that are left, and the number that it has drawn
        self._streams: dict[tuple[int, Regime], tuple[np.random.Generator, Floats, int]] = {}

    def treat(self, treatments: Ints) -> Treated:
        env, count = self._env, treatments.size
        due = np.arange(self._steps, self._steps + count)
        first, last = (env._phase(step) for step in (self._steps, self._steps + count))
        if env.contexts == 1 and first == last:
            if env._delay:
                due += env._wait(count)
            blocks, regimes = [0] * count, {(0, first): count}
            groups: dict[Any, Any] = {
                (k, (0, first)): treatments == k
                for k in np.flatnonzero(np.bincount(treatments)).tolist()
            }
        else:
            each, groups = [], {}
            for i, k in enumerate(treatments.tolist()):  # Waits and contexts share a generator.
                each.append(regime := (env._context, env._phase(self._steps + i)))
                groups.setdefault((k, regime), []).append(i)
                due[i] += env._wait() if env._delay else 0
                env._context = env._next_context() if env.contexts > 1 else 0
            blocks, regimes = [0 if env.covariates else x for x, _ in each], Counter(each)
        values = np.empty((count, len(env.features)))
        for key, units in groups.items():
            values[units] = self._take(key, due[units].size)
        self._steps += count
        return Treated(values, due, blocks, regimes)

    def _take(self, key: tuple[int, Regime], count: int) -> Floats:
        env = self._env
        if key not in self._streams:
            self._streams[key] = env._generator(*key), np.empty((0, len(env.features))), 0
        random, left, drawn = self._streams[key]
        while len(left) < count:
            more = env._measure(env._draw(*key, random, env._batch_after(drawn)), self._steps)
            left, drawn = np.concatenate([left, more]), drawn + len(more)
        self._streams[key] = random, left[count:], drawn
        return left[:count]
