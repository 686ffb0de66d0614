"""The real MABWiser behind the Agent protocol."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from rankrl._base import Floats, Ints, RankrlError
from rankrl._goals import GoalsLike
from rankrl.agents._baseline import Baseline


class MABWiser(Baseline):
    """Its Thompson sampling, which takes 0/1 rewards.

    A single 0/1 feature is passed as it is. Otherwise a unit succeeds if its standardised sum
    beats that of an earlier unit picked at random, which needs no scale and resists outliers.
    """

    def __init__(
        self, treatments: int | Iterable[Any], goals: GoalsLike, *, seed: int | None = 0
    ) -> None:
        super().__init__(treatments, goals, seed=seed)
        try:
            from mabwiser.mab import MAB, LearningPolicy
        except ImportError:
            raise RankrlError(
                "MABWiser is missing. Install rankrl with its benchmark extra."
            ) from None
        own_seed = int(self._random.integers(2**31))
        self._bandit = MAB(self._all.tolist(), LearningPolicy.ThompsonSampling(), seed=own_seed)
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
