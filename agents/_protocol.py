"""What the run loop asks of an agent, and a check that an agent does it."""

from collections.abc import Callable, Iterable
from typing import Any, Protocol, runtime_checkable

import numpy as np

from rankrl._base import Floats, RankrlError


@runtime_checkable
class Agent(Protocol):
    """What ``run`` and ``rankrl bench`` ask of an agent. Yours need not inherit from it.

    ``context`` is passed only in an environment that has contexts.

    ``select`` also gets the ``observation`` if it has such a parameter. An ``update`` with any of
    ``observation``, ``reward``, ``terminated``, ``truncated`` and ``info`` is called once after
    every step, with what that step returned, whether or not its own outcome has come.
    """

    def select(self, available: Iterable[Any] | None = None, *, context: Any = None) -> Any:
        """Choose the treatment for the next unit.

        Args:
            available: The treatments to choose from. By default, all.
            context: The unit's, as the environment gave it.

        Returns:
            The treatment's label, which in an environment is the action.
        """

    def update(self, treatment: Any, features: Floats, *, context: Any = None) -> None:
        """Learn from one unit. It may come late, or out of order.

        Args:
            treatment: The label of the treatment that the unit got.
            features: Its measurements in the goals' order, with NaN where missing.
            context: The unit's, as the environment gave it.
        """


def check_agent(make: Callable[..., Agent]) -> None:
    """Check that an agent repeats itself, keeps to ``available``, and takes gaps and late feedback.

    Args:
        make: Called as ``make(treatments, goals, seed=seed)``. The agent's class will usually do.

    Raises:
        RankrlError: At the first way in which the agent breaks the protocol.

    Example:
        >>> from rankrl.agents import UCB1, check_agent
        >>> check_agent(UCB1)
        >>> check_agent(lambda treatments, goals, seed: UCB1(3, goals))  # It drops the labels.
        Traceback (most recent call last):
        rankrl._base.errors.RankrlError: The agent fails the check that it repeats itself: ...
    """
    labels, goals = ["a", "b", "c"], {"up": "max", "down": "min"}
    units = np.random.default_rng(0).normal(size=(60, 2))
    units[5::7, 0] = units[::11] = np.nan

    def choose(agent: Agent, available: list[str] | None = None) -> Any:
        choice = agent.select() if available is None else agent.select(available=available)
        if not isinstance(choice, str) or choice not in (available or labels):
            raise RankrlError(f"select gave {choice!r}, which is not among {available or labels}.")
        return choice

    def learn(agent: Agent) -> list[Any]:
        choices = []
        for unit in units:
            choices.append(choose(agent))
            given = unit.copy()
            agent.update(choices[-1], given)
            if not np.array_equal(given, unit, equal_nan=True):
                raise RankrlError("update changed the array that it was given.")
        return choices

    def repeats_itself(agent: Agent) -> None:
        if learn(agent) != learn(make(labels, goals, seed=1)):
            raise RankrlError("two agents with the same seed and feedback chose differently.")

    def keeps_to_the_available(agent: Agent) -> None:
        for _ in range(2):
            for available in (["b"], ["a", "c"], ["c", "b"]) * 5:
                choose(agent, available)
            learn(agent)

    def takes_late_feedback(agent: Agent) -> None:
        waiting = [choose(agent) for _ in range(12)]
        for treatment, unit in zip([*waiting[:3:-1], "c"], units, strict=False):
            agent.update(treatment, unit.copy())
        learn(agent)

    for check in repeats_itself, keeps_to_the_available, takes_late_feedback:
        try:
            check(make(labels, goals, seed=1))
        except Exception as error:
            name = check.__name__.replace("_", " ")
            raise RankrlError(f"The agent fails the check that it {name}: {error}") from error
