"""Let an agent loose in an environment."""

import time
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np

from rankrl._base import Floats, Ints, whole
from rankrl.agents import Agent


@dataclass(frozen=True)
class Run:
    """One run, step by step. ``gaps`` is the best true index less the chosen one."""

    actions: Ints
    gaps: Floats
    agent_seconds: float

    @property
    def regret(self) -> Floats:
        """The sum of the gaps so far, after each step."""
        return self.gaps.cumsum()


def arrivals(info: dict[str, Any], step: int, action: int, context: Any) -> Any:
    """The outcomes that a step brought, whether or not the environment delays them."""
    if "arrived" in info:
        return info["arrived"]
    return ({"step": step, "treatment": action, "context": context, "features": info["features"]},)


def run(agent: Agent, env: gym.Env[Any, Any], steps: int, *, seed: int = 0) -> Run:
    """Reset ``env`` with ``seed``, then select, step and update ``steps`` times or to its end.

    Delayed outcomes and contexts are passed on. Gaps are NaN without a ``true_index``.
    """
    actions, gaps, seconds = [], [], 0.0
    world = env.unwrapped
    _, info = env.reset(seed=seed)
    for step in range(whole("steps", steps, 1)):
        context = info.get("context")
        index = getattr(world, "true_index", None)
        start = time.perf_counter()
        action = agent.select() if context is None else agent.select(context=context)
        seconds += time.perf_counter() - start
        _, _, terminated, truncated, info = env.step(action)
        start = time.perf_counter()
        for unit in arrivals(info, step, action, context):
            if context is None:
                agent.update(unit["treatment"], unit["features"])
            else:
                agent.update(unit["treatment"], unit["features"], context=unit["context"])
        seconds += time.perf_counter() - start
        actions.append(action)
        known = [np.nan] * (action + 1) if index is None else np.asarray(index).tolist()
        gaps.append(max(known) - known[action])
        if terminated or truncated:
            break
    return Run(np.array(actions), np.array(gaps), seconds)
