"""Online Markov chain Monte Carlo: running counts, and a chain that is kept warm.

The target is the Bradley–Terry posterior of ``rank``, with P(r beats s) = logistic(θ_r − θ_s) on
each feature. A unit moves it little, so a Thompson draw is one more sweep of the same chain. After
many units the chain burns in again, with tempering. docs/method.md gives the schedule, under "The
agent". A learner knows no labels.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rankrl._base import Floats
from rankrl._kernels import (
    BLOCK_SHARE,
    BLOCK_TIES,
    BY_OPPONENTS,
    CALIBRATION_ROWS,
    PLACEMENTS,
    PROPENSITY,
    RESTING,
    SCORES,
    TREATMENT,
    Chain,
    Direct,
    RandomState,
    Recount,
    Sums,
    draw_indexes,
)
from rankrl._model import Model, Posterior, tempering
from rankrl.agents._feedback import Feedback
from rankrl.agents._focus import PILOT, SLOW, resting_turns
from rankrl.agents._history import History

# These trade a step's time against how far the chain lags. No study records their choice. Study
# `regret` and `rankrl bench` check the regret that they give together.
_SHORT_MEMORY = 16  # Sweeps of the running mean that outlast new data
_FAR = 9  # New units, after which the chain settles afresh
_FEW, _FEW_OF = 200, 8  # Fewer units than 200 and an eighth of the old ones are added one by one.
# New units wait to enter the likelihood until they are 1% of their treatment's units. That moves
# the posterior by about a tenth of its spread. A choice without new data never waits.
_DUE, _WHOLE = 10_000, 1_000_000

_ONE_SWEEP = np.ones(1)
_COUNTERS = ("unswept", "unrefreshed", "uncalibrated", "quiet", "memory", "weighted")


def _worth_refreshing(units: int, new: int, quiet_draws: int) -> bool:
    """Both rules keep a refresh's cost to a fixed share of the work since the last.

    The units have grown by a quarter (towards a half, past 1,000), or there has been a draw
    without new data for every twentieth unit.
    """
    grown = 5 * new > units + 20 and 3 * new > units - 400
    return grown or 20 * quiet_draws > units + 1000


class Learner:
    def __init__(
        self, history: History, model: Model, importances: Floats, random: RandomState
    ) -> None:
        self.model, self.importances, self._random = model, importances, random
        self.feedback = Feedback(history.treatments)
        self.tries_each_first = not model.prior.pools_treatments
        self._restart(history)

    def _restart(self, history: History) -> None:
        self.history, self._draw_indexes = history, Direct(draw_indexes)
        self.measured = history.measured
        theta = self.model.prior.start(self.importances.size, history.treatments)
        self._one = np.empty((1, history.treatments))
        self.unswept = self.memory = 0
        self._refresh(Chain.at(theta, np.empty((0, 0), dtype=np.int64), self._random), theta.copy())
        self._settle()

    def _refresh(self, chain: Chain, mean: Floats) -> None:
        """Work out again what only a pass over all the units can give."""
        history, size = self.history, self.history.treatments
        scores = history.scores()
        posterior, self.weighted = Posterior.of(scores, self.model), int(scores.weights is not None)
        history.groups[:] = posterior.tally.sums.groups  # The running placements have drifted.
        self._counts = Recount(
            history.cells,
            history.wins,
            Sums(posterior.tally.sums.pairs.copy(), history.groups),
            self.model.calibrated,
            np.arange(size),
            np.empty(size),
            np.empty((CALIBRATION_ROWS, size)),
        )
        self._likelihood, _, self._fitted, plan = posterior.target
        self._prior, self._chain = posterior.target.prior_state(), chain._replace(plan=plan)
        self._readout = posterior.corrections.readout(self.importances, mean)
        self.unrefreshed = self.uncalibrated = self.quiet = 0

    def _settle(self) -> None:
        """Bring the chain to a posterior that has moved far."""
        self._sweep(tempering(self._likelihood.trials, self.model.prior.settling))
        self.memory = 0
        self._sweep(np.ones(2 * _SHORT_MEMORY))

    def _sweep(self, powers: Floats, indexes: Floats | None = None) -> Floats:
        history, recount = self.history, self.uncalibrated >= _DUE
        if indexes is None:
            indexes = np.empty((powers.size, history.treatments))
        if self._counts.cells is not history.cells:  # It has grown, or moved.
            self._counts = self._counts._replace(cells=history.cells, wins=history.wins)
        self.leader: int = self._draw_indexes.call(
            self._counts, recount, self._likelihood, self._prior, self._chain, self._readout,
            self.memory, powers, indexes,
        )  # fmt: skip
        self.memory += len(powers)
        if recount:
            self.uncalibrated = 0
        return indexes

    def add(self, unit: list[float]) -> None:
        informative = unit[-1] == unit[-1] or any(value == value for value in unit[SCORES:])
        history = self.history
        k = history.places.get(unit[TREATMENT])
        history.add(k, unit, informative)
        self.unswept += 1
        self.unrefreshed += 1
        if k is None:  # It may have pushed a counted unit out of the window.
            self.uncalibrated += _DUE
            return
        if informative:
            self.feedback.hear(k)
        self.uncalibrated += _WHOLE // (history.measured[k] + 1) + 1

    def add_many(self, units: Floats) -> None:
        old = self.history
        old.check_room_for(len(units))
        if len(units) < _FEW + old.size // _FEW_OF and np.isnan(units[:, PROPENSITY]).all():
            for unit in units.tolist():
                self.add(unit)
            return
        self._restart(old.regrouped(old.members, units))
        measured = units[~np.isnan(units[:, SCORES:]).all(axis=1), TREATMENT]
        counted = measured[np.isin(measured, old.members)]
        self.feedback.hear_many(np.searchsorted(old.members, counted).tolist())

    def regrouped(self, members: Sequence[int], model: Model) -> "Learner":
        """A new learner, so that no kernel ever meets arrays of two sizes."""
        old = self.history
        new = Learner(old.regrouped(members), model, self.importances, self._random.copy())
        new.feedback = self.feedback.regrouped([old.places.get(k) for k in members])
        return new

    def reseed(self, random: RandomState) -> None:
        """The next draw also leaves the saved θ behind, to which one sweep would stay close."""
        self._random[:] = random
        self.unswept = max(self.unswept, _FAR)

    def draws(self, count: int = 1) -> Floats:
        """Draws of the index, (count, K). One is overwritten by the next; ``leader`` leads it."""
        if self.unrefreshed:
            units = self.history.size
            self.quiet = 0 if self.unswept else self.quiet + count
            if _worth_refreshing(units, self.unrefreshed, self.quiet + count):
                self._refresh(self._chain, self._readout.mean)
        if self.uncalibrated and (self.unswept != 1 or count > 1):
            self.uncalibrated = _DUE
        if self.weighted and self.uncalibrated >= _DUE:  # The running counts have no weights.
            self._refresh(self._chain, self._readout.mean)
        if self.unswept:
            if self.memory > _SHORT_MEMORY:
                self.memory = _SHORT_MEMORY
            if self.unswept >= _FAR:
                self._settle()
            elif self.unswept > 1:
                self._sweep(np.ones(self.unswept))
            self.unswept = 0
        return self._sweep(_ONE_SWEEP, self._one) if count == 1 else self._sweep(np.ones(count))

    def contest(self, count: int, choices: list[int]) -> Floats:
        """Draws from which to count how often each of ``choices`` leads."""
        small = self._likelihood.trials.size < SLOW or count <= PILOT
        if small or self.model.prior.pools_treatments:
            return self.draws(count)
        indexes = np.empty((count, self.history.treatments))
        indexes[:PILOT] = self.draws(PILOT)
        chain = self._chain
        alone = chain._replace(plan=np.ascontiguousarray(chain.plan[:, : indexes.shape[1]]))
        try:
            turns = resting_turns(indexes[:PILOT], choices, count - PILOT)
            for i, (resting, with_runs) in enumerate(turns, PILOT):
                self._chain, chain.work[RESTING] = chain if with_runs else alone, resting
                self._sweep(_ONE_SWEEP, indexes[i : i + 1])
        finally:
            self._chain, chain.work[RESTING] = chain, 0.0
        return indexes

    def _chain_arrays(self) -> dict[str, Any]:
        """What cannot be worked out again from the log, and so is saved."""
        chain, sums = self._chain, self._counts.sums
        return {
            **self._likelihood._asdict(),
            "plan": chain.plan,
            "theta": chain.theta,
            **self._readout._asdict(),
            "random": chain.random,
            "placements": sums.groups[PLACEMENTS:BY_OPPONENTS],
            "ties": sums.pairs[BLOCK_TIES],
            "opponents": sums.groups[BY_OPPONENTS],
            "shares": sums.pairs[BLOCK_SHARE],
            "shared": chain.shared,
            "member": chain.indicators,
            **{f"prior/{name}": array for name, array in self._fitted.items()},
        }

    def state(self) -> tuple[dict[str, int], dict[str, Any]]:
        """Its counters, and its arrays other than the log."""
        counters, arrays = self.feedback.state()
        return counters | {x: getattr(self, x) for x in _COUNTERS}, arrays | self._chain_arrays()

    def restore(self, counters: dict[str, int], arrays: dict[str, Any]) -> None:
        """Take over a saved state. The history must already hold its log."""
        for name in _COUNTERS:
            setattr(self, name, counters[name])
        for name, array in self._chain_arrays().items():
            array[...] = arrays[name]
        self._prior = self.model.prior.state(self._fitted, *self._chain.theta.shape)
        self.feedback.restore(counters, arrays)
