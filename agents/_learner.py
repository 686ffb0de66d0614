"""One posterior, kept up to date: running counts and a warm chain. It knows no labels."""

from typing import Any

import numpy as np

from rankrl._kernels import calibration, counting, running
from rankrl._kernels.jit import Floats
from rankrl._kernels.random import random_state
from rankrl._model import Likelihood, Model
from rankrl._posterior import warming
from rankrl.agents._history import History

_SHORT_MEMORY = 16  # Sweeps of the running mean that outlast new data
_ONE_SWEEP = np.ones(1)
# New units wait to enter the likelihood until they are 1% of their treatment's units. That moves
# the posterior by about a tenth of its spread. A choice without new data never waits.
_DUE, _WHOLE = 10_000, 1_000_000

# What cannot be worked out again from the log, and so is saved
ARRAYS = ("trials", "won", "plan", "theta", "mean", "weights", "shift", "random")
COUNTERS = ("unswept", "unrefreshed", "uncalibrated", "quiet", "memory")


class Learner:
    def __init__(
        self, history: History, model: Model, importances: Floats, seed: np.random.SeedSequence
    ) -> None:
        self.model, self.importances, self.random = model, importances, random_state(seed)
        self.unanswered = [0] * history.treatments  # Selections since each one's last feedback
        self._restart(history)

    def _restart(self, history: History) -> None:
        self.history = history
        features, treatments = self.importances.size, history.treatments
        self.theta = self.model.start(features, treatments)
        self.mean = self.theta.copy()
        self._members, self._one = np.arange(treatments), np.empty((1, treatments))
        self._pairs = np.zeros((counting.PAIR_LAYERS, features, treatments, treatments))
        self._work = np.empty((calibration.WORK_ROWS, treatments))
        self._prior = self.model.prior
        self.unswept = self.memory = 0
        self._refresh()
        self._settle()

    def _refresh(self) -> None:
        """Work out again what only a pass over all the units can give."""
        tally = self.history.tally()
        likelihood = Likelihood.of(tally, self.model)
        self._pairs[counting.BLOCK_TIES] = tally.pairs[counting.BLOCK_TIES]
        self.plan, self.shift = likelihood.plan, self.importances @ likelihood.shift
        self.weights = np.empty((3, *self.theta.shape))
        self.weights[0] = self.importances[:, None]
        self.weights[1:] = (self.importances @ likelihood.mixing).T, likelihood.centring
        self.trials, self.won = likelihood.trials, likelihood.won
        self.unrefreshed = self.uncalibrated = self.quiet = 0

    def _settle(self) -> None:
        """Bring the chain to a posterior that has moved far."""
        self._sweep(warming(self.trials, 10 if self.model.calibrated else 100))
        self.memory = 0
        self._sweep(np.ones(2 * _SHORT_MEMORY))

    def _sweep(self, heats: Floats, indexes: Floats | None = None) -> Floats:
        if indexes is None:
            indexes = np.empty((heats.size, self.history.treatments))
        history, recount = self.history, self.uncalibrated >= _DUE
        running.draw_indexes(
            history.cells, history.wins, self._members, self._pairs, history.groups,
            self.trials, self.won, self.plan, self.theta, self.mean, self.weights, self.shift,
            self._work, self.random, *self._prior, recount, self.memory,
            heats, indexes,
        )  # fmt: skip
        self.memory += len(heats)
        if recount:
            self.uncalibrated = 0
        return indexes

    def add(self, unit: list[float]) -> None:
        informative = unit[-1] == unit[-1] or any(value == value for value in unit[2:])
        k = int(unit[0])
        self.history.add(k, int(unit[1]), unit, informative)
        if informative:
            self.unanswered[k] = 0
        self.unswept += 1
        self.unrefreshed += 1
        self.uncalibrated += _WHOLE // (self.history.measured[k] + 1) + 1

    def add_many(self, units: Floats) -> None:
        old = self.history
        if len(units) < 200 + old.size // 8:
            for unit in units.tolist():
                self.add(unit)
            return
        self._restart(
            History(old.treatments, old.tolerances, np.vstack([old.log, units]), old.window)
        )
        for k in np.unique(units[~np.isnan(units[:, 2:]).all(axis=1), 0]).tolist():
            self.unanswered[int(k)] = 0

    def add_treatment(self) -> None:
        old = self.history
        self._restart(History(old.treatments + 1, old.tolerances, old.log, old.window))
        self.unanswered.append(0)

    def draws(self, count: int = 1) -> Floats:
        """Draws of the index, (count, K). One draw is overwritten by the next."""
        if self.unrefreshed:
            units = self.history.size
            self.quiet = 0 if self.unswept else self.quiet + count
            # Both rules keep the refresh's cost to a fixed share of the work between two.
            if 5 * self.unrefreshed > units + 20 or 20 * (self.quiet + count) > units + 1000:
                self._refresh()
        if self.uncalibrated and (self.unswept != 1 or count > 1):
            self.uncalibrated = _DUE
        if self.unswept:
            if self.memory > _SHORT_MEMORY:
                self.memory = _SHORT_MEMORY
            if self.unswept > 8:
                self._settle()
            elif self.unswept > 1:
                self._sweep(np.ones(self.unswept))
            self.unswept = 0
        return self._sweep(_ONE_SWEEP, self._one) if count == 1 else self._sweep(np.ones(count))

    def state(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Its counters, and its arrays."""
        arrays = {name: getattr(self, name) for name in ARRAYS}
        arrays |= {
            "log": self.history.log,
            "placements": self.history.groups[counting.PLACEMENTS :],
            "ties": self._pairs[counting.BLOCK_TIES],
            "unanswered": np.array(self.unanswered, dtype=np.int64),
        }
        return {name: getattr(self, name) for name in COUNTERS}, arrays

    def restore(self, counters: dict[str, int], arrays: dict[str, Any]) -> None:
        """Take over a saved state. The history must already hold its log."""
        for name in COUNTERS:
            setattr(self, name, counters[name])
        for name in ARRAYS:
            setattr(self, name, np.ascontiguousarray(arrays[name]))
        self.history.groups[counting.PLACEMENTS :] = arrays["placements"]
        self._pairs[counting.BLOCK_TIES] = arrays["ties"]
        self.unanswered = arrays["unanswered"].tolist()
