"""Multi-objective bandits: rival agents that choose evenly from an estimated Pareto front.

A treatment is on the front unless another's values are as high on every feature, and higher on
one. The values are upper confidence bounds (Drugan and Nowé 2013) or posterior draws.
"""

import math

import numpy as np

from rankrl._base import Floats, Ints
from rankrl.agents._rival import RivalAgent


class _Pareto(RivalAgent):
    """``_values`` has a column for each feature. Importances matter only where they are 0."""

    _first_tries = 2

    def _choose(self, choices: Ints) -> int:
        values = self._values()[choices][:, self._problem.importances > 0]
        leads = values[:, None] - values
        dominated = ((leads >= 0).all(axis=2) & (leads > 0).any(axis=2)).any(axis=0)
        return self._highest(choices, -dominated.astype(float))


class ParetoUCB1(_Pareto):
    """Pareto-UCB1 (Drugan and Nowé 2013): the Pareto front of upper confidence bounds.

    After t units, a feature's bound is mean + σ √(2 log(t (KM)^¼) / n), where the treatment has n
    values and σ is the noise's pooled standard deviation.

    It chooses evenly from that front, so importances matter only where they are 0.

    Args:
        treatments: Their labels, or their number.
        goals: As for ``rankrl.rank``, but without a ``Priority`` or a censored time.
        seed: The same seed and the same calls give the same choices. None takes a fresh one.
    """

    def _values(self) -> Floats:
        moments = self._moments
        logarithm = math.log((moments.units.sum() + 1) * moments.means.size**0.25)
        noise = moments.within.diagonal()
        bonus = np.sqrt(2 * logarithm * noise / np.maximum(moments.counts, 1))
        return np.asarray(moments.means + bonus)


class ParetoThompson(_Pareto):
    """The Pareto front of one Student-t draw of each treatment's mean on each feature.

    It chooses evenly from that front, so importances matter only where they are 0.

    Args:
        treatments: Their labels, or their number.
        goals: As for ``rankrl.rank``, but without a ``Priority`` or a censored time.
        seed: The same seed and the same calls give the same choices. None takes a fresh one.
    """

    def _values(self) -> Floats:
        moments = self._moments
        counts = np.maximum(moments.counts, 1.0)
        squares = moments.scatter.diagonal(axis1=1, axis2=2) + moments.variances
        values: Floats = moments.means + np.sqrt(squares) / counts * self._random.standard_t(counts)
        return values
