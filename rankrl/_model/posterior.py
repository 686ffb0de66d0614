"""The one way from scores to draws."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from rankrl._base import Floats
from rankrl._kernels import CALIBRATION_ROWS, Likelihood, fill_likelihood
from rankrl._model.chains import ChainTarget, Sampling, run_chains
from rankrl._model.corrections import Corrections
from rankrl._model.counts import Scores, Tally, count_wins
from rankrl._model.model import Model
from rankrl._model.plan import plan_moves


@dataclass(frozen=True)
class Draws:
    index: Floats  # (chain, draw, K)
    sub_index: Floats  # (chain, draw, K, M)


@dataclass(frozen=True)
class Posterior:
    """Each part is worked out when it is first needed, so the tally can be checked before."""

    tally: Tally
    model: Model

    @classmethod
    def of(cls, scores: Scores, model: Model) -> Self:
        return cls(count_wins(scores), model)

    @cached_property
    def likelihood(self) -> Likelihood:
        tally = self.tally
        likelihood = Likelihood(np.zeros_like(tally.trials), np.zeros_like(tally.units))
        work = np.empty((CALIBRATION_ROWS, tally.units.shape[1]))
        fill_likelihood(tally.sums, self.model.calibrated, likelihood, work)
        return likelihood

    @cached_property
    def _information(self) -> Floats:
        share = self.tally.wins / np.maximum(self.tally.trials, 1e-300)
        return self.likelihood.trials * share * (1.0 - share)

    @cached_property
    def target(self) -> ChainTarget:
        prior = self.model.prior
        return ChainTarget(
            self.likelihood, prior, plan_moves(self.likelihood, self._information, prior)
        )

    @cached_property
    def corrections(self) -> Corrections:
        if not self.model.calibrated:
            return Corrections.none(self.tally)
        return Corrections.of(self.tally, self.likelihood, self._information)

    def draw(self, importances: Floats, sampling: Sampling) -> Draws:
        seed = sampling.stream()
        theta = run_chains(self.target, sampling, seed)
        if self.model.calibrated:
            self.corrections.apply(theta, np.random.default_rng(seed))
        index = self.model.prior.anchor(theta, importances)
        theta.flags.writeable = index.flags.writeable = False
        return Draws(index, theta)
