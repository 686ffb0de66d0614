"""The real MABWiser behind the Agent protocol."""

from collections.abc import Iterable
from typing import Any, Self

import numpy as np

from rankrl._base import Floats, Ints, RankrlError
from rankrl._goals import GoalsLike
from rankrl.agents._rival import RivalAgent
from rankrl.agents._world import attribute


def _bandit(arms: Ints, random: np.random.Generator, policy: str, **options: float) -> Any:
    try:
        from mabwiser.mab import MAB, LearningPolicy
    except ImportError:
        raise RankrlError("MABWiser is missing. Install rankrl with its benchmark extra.") from None
    seed = int(random.integers(2**31))
    return MAB(arms.tolist(), getattr(LearningPolicy, policy)(**options), seed=seed)


class MABWiser(RivalAgent):
    """Its Thompson sampling, which takes 0/1 rewards.

    A single 0/1 feature is passed as it is. Otherwise a unit succeeds if its standardised sum
    beats that of an earlier unit picked at random, which needs no scale and resists outliers.
    """

    def _start(self) -> None:
        self._bandit = _bandit(self._all, self._random, "ThompsonSampling")
        self._bandit.fit([], [])
        self._earlier: list[Floats] = []
        self._binary = len(self._problem.goals) == 1

    def _learn(self, k: int, scores: Floats) -> None:
        super()._learn(k, scores)
        self._earlier.append(scores)
        self._binary = self._binary and scores[0] in (0, 1)
        lead = scores[0] - 0.5
        if not self._binary:
            rival = self._earlier[self._random.integers(len(self._earlier))]
            lead = np.nansum((scores - rival) * self._standard_weights()) or self._random.normal()
        self._bandit.partial_fit([k], [int(lead > 0)])

    def _choose(self, choices: Ints) -> int:
        draws = self._bandit.predict_expectations()
        return int(max(choices.tolist(), key=draws.__getitem__))


class LinTS(RivalAgent):
    """MABWiser's, on the standardised sum. ``alpha`` scales its exploration.

    A label is one-hot among ``contexts``. All units are fitted afresh whenever they have doubled,
    since their sums change with the spreads.
    """

    def __init__(
        self, treatments: int | Iterable[Any], goals: GoalsLike, *,
        seed: int | None = 0, alpha: float = 0.5, contexts: int = 1,
    ) -> None:  # fmt: skip
        super().__init__(treatments, goals, seed=seed)
        self._labels = np.arange(contexts * (contexts > 1))
        self._bandit = _bandit(self._all, self._random, type(self).__name__, alpha=alpha)
        self._units: list[tuple[int, Floats, Floats]] = []
        self._fitted, self._row = 0, np.ones(1)

    @classmethod
    def for_env(cls, env: Any, **options: Any) -> Self:
        labels = 1 if attribute(env, "covariates", ()) else attribute(env, "contexts", 1)
        return super().for_env(env, contexts=labels, **options)

    def _face(self, context: Any) -> None:
        values = self._labels == context if np.ndim(context) == 0 else np.nan_to_num(context)
        self._row = np.append(1.0, values)

    def select(self, available: Iterable[Any] | None = None, *, context: Any = None) -> Any:
        with self._lock:
            self._face(context)
            return super().select(available)

    def update(self, treatment: Any, features: Any, *, context: Any = None) -> None:
        with self._lock:
            self._face(context)
            super().update(treatment, features)

    def _learn(self, k: int, scores: Floats) -> None:
        super()._learn(k, scores)
        self._units.append((k, self._row, scores))
        afresh = len(self._units) >= 2 * self._fitted
        if afresh:
            self._fitted, self._centre = len(self._units), self._moments.centre
            self._weights = self._standard_weights() / np.linalg.norm(self._problem.importances)
        arms, rows, values = map(np.array, zip(*self._units[0 if afresh else -1 :], strict=True))
        rewards = np.nan_to_num(values - self._centre) @ self._weights
        (self._bandit.fit if afresh else self._bandit.partial_fit)(arms, rewards, rows)

    def _choose(self, choices: Ints) -> int:
        if not self._units:
            return int(self._random.choice(choices))
        draws = self._bandit.predict_expectations(self._row[None])
        return int(max(choices.tolist(), key=draws.__getitem__))


class LinUCB(LinTS):
    """The same, with MABWiser's LinUCB."""
