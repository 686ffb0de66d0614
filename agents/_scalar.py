"""Rival agents on a linear scalarisation: the features are added up to one scalar reward.

    reward = Σ_j v_j score_j / s_j

with the goals' importances v, and each feature's standard deviation s so far. Each class gives its
own rule and source.
"""

import math
from collections.abc import Hashable, Iterable

import numpy as np

from rankrl._base import Floats, Ints, number
from rankrl._goals import GoalsLike, Min
from rankrl.agents._rival import RivalAgent

_EXPLORATION = 5  # The c / d² of Auer et al.'s ε = cK / (d² t). One value serves every world.


class Uniform(RivalAgent):
    """Equal allocation: each round takes every treatment once, in a random order.

    Args:
        treatments: Their labels, or their number.
        goals: As for ``rankrl.rank``, but without a ``Priority`` or a censored time.
        seed: The same seed and the same calls give the same choices. None takes a fresh one.

    Example:
        >>> from rankrl.agents import Uniform
        >>> agent = Uniform(["a", "b", "c"], {"grain": "max"})
        >>> sorted(agent.select() for _ in range(3))
        ['a', 'b', 'c']
    """

    def _learn(self, k: int, scores: Floats) -> None:
        self._warm = True

    def _values(self) -> Floats:
        return -self._asked


class EpsilonGreedy(RivalAgent):
    """ε-greedy (Auer, Cesa-Bianchi and Fischer 2002) on the standardised sum of the features.

    At step t it takes any of the K treatments with probability 5K/t, and else the highest mean.

    Args:
        treatments: Their labels, or their number.
        goals: As for ``rankrl.rank``, but without a ``Priority`` or a censored time.
        seed: The same seed and the same calls give the same choices. None takes a fresh one.
    """

    def _values(self) -> Floats:
        if self._random.random() * self._asked.sum() < _EXPLORATION * self._all.size:
            return np.zeros(self._all.size)
        return self._moments.means @ self._standard_weights()


class UCB1(RivalAgent):
    """UCB1 (Auer, Cesa-Bianchi and Fischer 2002) on the standardised sum of the features.

    After t units it takes the highest mean + σ √(2 log t / n), where a treatment has n units and σ
    is the noise's pooled standard deviation.

    Args:
        treatments: Their labels, or their number.
        goals: As for ``rankrl.rank``, but without a ``Priority`` or a censored time.
        seed: The same seed and the same calls give the same choices. None takes a fresh one.
    """

    def _values(self) -> Floats:
        weights, units = self._standard_weights(), self._moments.units
        noise = max(float(weights @ self._moments.within @ weights), 0.0)
        bonus = np.sqrt(2 * noise * math.log(units.sum() + 1) / np.maximum(units, 1))
        values: Floats = self._moments.means @ weights + bonus
        return values


class BetaThompson(RivalAgent):
    """Beta–Bernoulli Thompson sampling (Thompson 1933) on each feature, with the draws added up.

    A draw is from Beta(1 + successes, 1 + failures), which is exact for 0/1 features. Others count
    as partial successes within the range seen so far.

    Args:
        treatments: Their labels, or their number.
        goals: As for ``rankrl.rank``, but without a ``Priority`` or a censored time.
        seed: The same seed and the same calls give the same choices. None takes a fresh one.
    """

    _first_tries = 0

    def _start(self) -> None:
        self._floor = -np.array([float(type(goal) is Min) for goal in self._problem.goals.values()])
        self._low, self._high = self._floor + math.inf, self._floor - math.inf

    def _learn(self, k: int, scores: Floats) -> None:
        super()._learn(k, scores)
        self._low, self._high = np.fmin(self._low, scores), np.fmax(self._high, scores)

    def _values(self) -> Floats:
        in_unit_range = (self._low >= self._floor) & (self._high <= self._floor + 1)
        low = np.where(in_unit_range, self._floor, self._low)
        width = np.where(in_unit_range, 1.0, np.maximum(self._high - self._low, 1e-9))
        counts = self._moments.counts
        successes = counts * ((self._moments.means - low) / width).clip(0, 1)
        rates = self._random.beta(1 + successes, 1 + counts - successes)
        return np.asarray(rates @ self._problem.importances)


class StudentThompson(RivalAgent):
    """Thompson sampling on the sum of the features, with each treatment's own unknown variance.

    From n units with the sum of squares S, a draw is mean + t √S / n, where t is Student's with n
    degrees of freedom. S includes one imagined unit.

    Args:
        treatments: Their labels, or their number.
        goals: As for ``rankrl.rank``, but without a ``Priority`` or a censored time.
        seed: The same seed and the same calls give the same choices. None takes a fresh one.
        standardise: Divide each feature by its spread so far, in old units too.
        sigma: The raw sum's known standard deviation, which makes this Gaussian Thompson sampling.
    """

    def __init__(
        self,
        treatments: int | Iterable[Hashable],
        goals: GoalsLike,
        *,
        seed: int | None = 0,
        standardise: bool = True,
        sigma: float | None = None,
    ) -> None:
        super().__init__(treatments, goals, seed=seed)
        self._sigma = None if sigma is None else number("sigma", sigma, above=0)
        self._standardise = standardise and sigma is None
        self._first_tries = 2 if sigma is None else 1

    def _values(self) -> Floats:
        moments, variances = self._moments, self._moments.variances
        weights = self._problem.importances / (np.sqrt(variances) if self._standardise else 1.0)
        units = np.maximum(moments.units, 1.0)
        if self._sigma is not None:
            noise = self._sigma * self._random.standard_normal(units.size) / np.sqrt(units)
        else:  # One imagined unit, or a treatment whose first units agree would be locked out.
            squares = moments.squares(weights) + weights**2 @ variances
            noise = np.sqrt(squares) / units * self._random.standard_t(units)
        values: Floats = moments.means @ weights + noise
        return values


class SubsampleDuelling(RivalAgent):
    """RB-SDA (Baudry, Kaufmann and Maillard 2020) on the standardised sum. It assumes no family.

    In each round, a treatment is tried if its mean matches that of an equally long random stretch
    of the most-tried treatment's history. If none does, the most-tried one is.

    Args:
        treatments: Their labels, or their number.
        goals: As for ``rankrl.rank``, but without a ``Priority`` or a censored time.
        seed: The same seed and the same calls give the same choices. None takes a fresh one.
    """

    def _start(self) -> None:
        self._sums = [np.zeros((64, len(self._problem.goals))) for _ in self._all]
        self._round: list[int] = []
        self._rounds = 1

    def _learn(self, k: int, scores: Floats) -> None:
        super()._learn(k, scores)
        n = int(self._moments.units[k])
        if n == len(self._sums[k]):
            self._sums[k] = np.pad(self._sums[k], [(0, n), (0, 0)])
        means = np.where(self._moments.counts[k] > 0, self._moments.means[k], self._moments.centre)
        self._sums[k][n] = self._sums[k][n - 1] + np.where(scores == scores, scores, means)

    def _choose(self, choices: Ints) -> int:
        self._round = [k for k in self._round if k in choices]
        if not self._round:
            self._rounds += 1
            weights, units = self._standard_weights(), self._moments.units.astype(np.int64)
            means = self._moments.means @ weights
            most = choices[units[choices] == units[choices].max()]
            leader = self._highest(most, means[most])
            starts = self._random.integers(units[leader] - units[choices] + 1)
            sums = self._sums[leader]
            stretches = (sums[starts + units[choices]] - sums[starts]) @ weights
            wins = means[choices] * units[choices] >= stretches - 1e-9 * np.abs(stretches)
            wins |= units[choices] < math.sqrt(math.log(self._rounds))
            self._round = choices[wins & (choices != leader)].tolist() or [leader]
        return self._round.pop()
