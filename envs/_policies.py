"""``rankrl/Policies-v0``: the policies of any environment as treatments."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from rankrl._base import Floats, RankrlError, unknown, whole
from rankrl._goals import GoalsLike, as_goals
from rankrl._tables import Labels, Units
from rankrl.envs._base import Regime, TreatmentEnv

Policy = Callable[[Any], Any]
Metrics = Callable[[list[Any], list[dict[str, Any]]], Mapping[str, float]]


class Policies(TreatmentEnv):
    """An action runs one episode of one policy, and the episode's metrics are its features.

    Args:
        env: A Gymnasium or MO-Gymnasium environment, its ID, or a function that makes one.
        policies: Functions from an observation to an action, in a list or by name.
        goals: By default each part of the return is maximised. Goals may name ``return`` (or
            ``return_0``, ``return_1`` and so on), ``length``, ``terminated``, a key of
            ``metrics``, or a number in the episode's last ``info``.
        metrics: A function of the episode's rewards and infos, which returns named numbers.
        episode_steps: An episode is cut off after this many steps.
        truth_episodes: The truth is estimated from this many episodes of each policy, when it
            is first asked for.
    """

    _first_batch = _largest_batch = 1

    def __init__(
        self,
        env: "str | gym.Env[Any, Any] | Callable[[], gym.Env[Any, Any]]",
        policies: Mapping[Any, Policy] | Sequence[Policy],
        goals: GoalsLike | None = None,
        *,
        metrics: Metrics | None = None,
        episode_steps: int = 10_000,
        truth_episodes: int = 500,
    ) -> None:
        named = dict(policies if isinstance(policies, Mapping) else enumerate(policies))
        for name, policy in named.items():
            if not callable(policy):
                raise RankrlError(f"The policy {name!r} must be a function of the observation.")
        if isinstance(env, str):  # The checker would object to a vector reward.
            env = gym.make(env, disable_env_checker=True)
        self._env = env if isinstance(env, gym.Env) else env()
        self._policies, self._metrics = list(named.values()), metrics
        self._episode_steps = whole("episode_steps", episode_steps, 1)
        self._truth_episodes = whole("truth_episodes", truth_episodes, 1)
        space = getattr(self._env.unwrapped, "reward_space", None)
        returns = _return_names(1 if space is None else math.prod(space.shape))
        chosen = dict.fromkeys(returns, "max") if goals is None else goals
        super().__init__(tuple(named), as_goals(chosen))

    def _episode(self, policy: Policy, seed: int) -> list[float]:
        self._env.action_space.seed(seed + 1)  # For a policy that samples from it
        observation, _ = self._env.reset(seed=seed)
        rewards, infos = [], []
        for _ in range(self._episode_steps):
            observation, reward, terminated, truncated, info = self._env.step(policy(observation))
            rewards.append(np.array(reward, dtype=float))
            infos.append(info)
            if terminated or truncated:
                break
        total = np.sum(rewards, axis=0).ravel()
        found = {**info, **dict(zip(_return_names(total.size), total, strict=True))}
        found |= {"length": len(rewards), "terminated": terminated}
        found |= self._metrics(rewards, infos) if self._metrics else {}
        values = []
        for feature in self.features:
            if feature not in found:
                raise unknown("episode metric", feature, found)
            try:
                values.append(math.nan if found[feature] is None else float(found[feature]))
            except (TypeError, ValueError):
                values.append(math.inf)
            if math.isinf(values[-1]):
                raise RankrlError(f"{feature!r} must be a finite number, not {found[feature]!r}.")
        return values

    def _draw(
        self, treatment: int, regime: Regime, random: np.random.Generator, size: int
    ) -> Floats:
        seeds = random.integers(2**31 - 1, size=size).tolist()
        return np.array([self._episode(self._policies[treatment], seed) for seed in seeds])

    def _population(self, regime: Regime) -> Units:
        size, count = len(self.treatments), self._truth_episodes
        drawn = [
            self._draw(k, regime, np.random.default_rng([k, 0x7217]), count) for k in range(size)
        ]
        labels = Labels(self.treatments, np.repeat(np.arange(size), count))
        return Units(self.goals, labels, np.ascontiguousarray(np.concatenate(drawn).T))

    def _rewards(self, scores: Floats) -> tuple[Floats, Floats]:
        """The weighted mean score: percentiles would cost thousands of episodes."""
        filled = np.nan_to_num(scores)
        return self._weights @ filled, filled

    def close(self) -> None:
        self._env.close()


def _return_names(count: int) -> list[str]:
    return ["return"] if count == 1 else [f"return_{i}" for i in range(count)]
