"""The one way from scores to draws."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from rankrl._base import Floats, Ints, one_blas_thread
from rankrl._kernels import CALIBRATION_ROWS, Likelihood, fill_likelihood, quickest
from rankrl._model.balance import balancing_shift
from rankrl._model.chains import ChainTarget, Sampling, affordable_thinning, run_chains
from rankrl._model.corrections import Corrections, centring_of, widening
from rankrl._model.correlation import mixing_matrices, unit_correlations
from rankrl._model.counts import Scores, Tally
from rankrl._model.decision import index_of
from rankrl._model.diagnostics import sweeps_needed
from rankrl._model.disagreement import Disagreement
from rankrl._model.evidence import Evidence
from rankrl._model.model import Model
from rankrl._model.plan import plan_moves


@dataclass(frozen=True)
class Draws:
    index: Floats  # (chain, draw, K)
    sub_index: Floats  # (chain, draw, K, M)
    _members: Ints = field(repr=False)  # The shared covariance, then each feature's own or JOINED

    @classmethod
    def anchored(cls, theta: Floats, importances: Floats) -> Self:
        """From draws that no chain made. Each one's worst treatment on a feature becomes 0."""
        theta = theta - theta.min(axis=2, keepdims=True)
        index = index_of(theta, importances)
        theta.flags.writeable = index.flags.writeable = False
        return cls(index, theta, np.empty((*index.shape[:2], 0), dtype=np.int64))


@dataclass(frozen=True)
class Posterior:
    """Each part is worked out when it is first needed, so the tally can be checked before."""

    evidence: Evidence
    model: Model

    @classmethod
    def of(cls, scores: Scores, model: Model) -> Self:
        return cls(Evidence.of(scores), model)

    @property
    def tally(self) -> Tally:
        return self.evidence.tally

    @cached_property
    def _as_counted(self) -> Likelihood:
        tally = self.tally
        likelihood = Likelihood(np.zeros_like(tally.trials), np.zeros_like(tally.units))
        work = np.empty((CALIBRATION_ROWS, tally.units.shape[1]))
        fill = quickest(fill_likelihood, 20 * tally.trials.size)
        fill(tally.sums, self.model.calibrated, likelihood, work)
        return likelihood

    @cached_property
    def _in_these_blocks(self) -> Likelihood:
        baselines = self.evidence.baselines
        return self._as_counted if baselines is None else baselines.applied(self._as_counted)

    @cached_property
    def disagreement(self) -> Disagreement:
        """Only where there are blocks."""
        blocks, baselines, gp = (
            self.evidence.blocks,
            self.evidence.baselines,
            self.model.gp,
        )
        assert blocks is not None
        left = np.ones(len(blocks.units)) if baselines is None else baselines.left
        with one_blas_thread():
            strata = [] if gp is None else gp.strata()
        return Disagreement(blocks, self.tally, self._in_these_blocks, left, strata)

    @cached_property
    def likelihood(self) -> Likelihood:
        return self.disagreement.applied() if self.model.random_blocks else self._in_these_blocks

    @cached_property
    def _information(self) -> Floats:
        share = self.tally.wins / np.maximum(self.tally.trials, 1e-300)
        return self.likelihood.trials * share * (1.0 - share)

    @cached_property
    def _correlations(self) -> Floats:
        """(K, M, M): of the errors of each treatment's features."""
        if len(self.tally.units) == 1:
            return np.ones((self.tally.units.size, 1, 1))
        found = unit_correlations(self.evidence.scatter, self.tally.units)
        if self.model.random_blocks:
            found = self.disagreement.correlations(found)
        diagonal = np.arange(found.shape[1])
        found[:, diagonal, diagonal] = 1.0
        # Rounded, so that the order of the rows does not reach the last digits of the draws.
        return np.round(found, 7)

    @cached_property
    def target(self) -> ChainTarget:
        likelihood, prior = self.likelihood, self.model.prior
        fitted = prior.fitted(likelihood, self._correlations.mean(axis=0))
        return ChainTarget(
            likelihood, prior, fitted, plan_moves(likelihood, self._information, prior)
        )

    @cached_property
    def corrections(self) -> Corrections:
        if not self.model.calibrated:
            return Corrections.none(self.tally)
        shift, mixing = balancing_shift(self.tally, self._as_counted), self._mixing()
        if self.model.random_blocks or self.evidence.baselines is not None:
            mixing = self._scales().T[:, :, None] * mixing
        stretches = (
            self.disagreement.stretches(self._information) if self.model.random_blocks else ()
        )
        return Corrections(mixing, centring_of(self.tally), shift, stretches)

    def _scales(self) -> Floats:
        """(M, K): for treatments that gain less from covariates, or vary more over blocks."""
        ratios, baselines = np.ones_like(self.tally.units), self.evidence.baselines
        if baselines is not None:
            ratios = ratios * baselines.unevenness
        if self.model.random_blocks:  # Its cells have the covariates' unevenness in them too.
            ratios = (
                np.maximum(ratios, self.disagreement.unevenness)
                if baselines
                else self.disagreement.unevenness
            )
        return widening(self._information.sum(axis=2), ratios)

    def _mixing(self) -> Floats:
        if len(self.tally.units) == 1:
            return self._correlations
        correlations, information = self._correlations, self._information.sum(axis=2)
        if self.model.prior.pools_treatments:  # One matrix for all keeps a curve smooth.
            tried = max(np.count_nonzero(information.sum(axis=0)), 1)
            correlations = correlations.mean(axis=0, keepdims=True)
            information = information.sum(axis=1, keepdims=True) / tried
        return mixing_matrices(correlations, information)

    def draw(self, importances: Floats, sampling: Sampling) -> Draws:
        seed = sampling.stream()
        theta, members = run_chains(self.target, sampling, seed)
        if self.model.calibrated and sampling.chains > 1:
            thinning = affordable_thinning(theta, sweeps_needed(index_of(theta, importances)))
            if thinning > 1:
                theta, members = run_chains(self.target, sampling, seed, thinning)
        if self.model.calibrated:
            self.corrections.apply(theta, np.random.default_rng(seed))
        index = self.model.prior.anchor(theta, importances)
        theta.flags.writeable = index.flags.writeable = False
        return Draws(index, theta, members)
