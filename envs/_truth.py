"""The truth of an environment: what ranking an endless, balanced experiment would give."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rankrl._base import Floats
from rankrl._goals import importances_of, scores_of
from rankrl._model import Scores, bradley_terry, count_wins
from rankrl._tables import Units


@dataclass(frozen=True)
class Truth:
    population: Units
    exact: Floats | None = None  # Win probabilities (M, K, K), where they have a closed form

    @cached_property
    def prevailing(self) -> Floats:
        if self.exact is not None:
            return self.exact
        units = self.population
        codes, size = units.treatment.codes, len(units.treatment.names)
        tally = count_wins(Scores.of(units.goals, units.values, codes, size))
        return tally.wins / np.maximum(tally.trials, 1)

    @property
    def win_shares(self) -> Floats:
        """(K, M): the chance of beating a unit of another treatment, picked at random."""
        shares: Floats = self.prevailing.sum(axis=2).T / (self.prevailing.shape[1] - 1)
        return shares

    @cached_property
    def sub_index(self) -> Floats:
        wins = self.prevailing
        return bradley_terry(wins, wins + wins.transpose(0, 2, 1), 1e-8).T

    @cached_property
    def index(self) -> Floats:
        # Rounded, so that equal treatments come out equal.
        return np.round(self.sub_index @ importances_of(self.population.goals), 9) + 0.0

    @cached_property
    def scores(self) -> Floats:
        return scores_of(self.population.goals, self.population.values)

    @cached_property
    def pooled(self) -> list[Floats]:
        """Each feature's scores in order, whatever the treatment."""
        return [np.sort(row[~np.isnan(row)]) for row in self.scores]

    @cached_property
    def mean_scores(self) -> Floats:
        return self.means_of(self.scores)

    def means_of(self, values: Floats) -> Floats:
        """(K, M), from a number (M, N) for each of the population's measurements."""
        codes = self.population.treatment.codes
        sums = np.array([np.bincount(codes, row) for row in np.nan_to_num(values)])
        means: Floats = (sums / self.population.measured()).T
        return means
