"""Which posterior a unit belongs to, and in which block, given its context."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rankrl._base import Floats, RankrlError, one_of, unknown
from rankrl._goals import tolerances_of
from rankrl._kernels import BLOCK, SCORES
from rankrl._model import Model, Structure
from rankrl.agents._history import History
from rankrl.agents._learner import Learner
from rankrl.agents._problem import Problem, checked_label, listed


class Contexts:
    """There is one learner, or with ``"separate"`` one for each context."""

    def __init__(
        self, mode: str | None, problem: Problem, model: Model, window: int | None, seed: int
    ) -> None:
        modes = ("block", "separate", "ignore")
        self.mode = None if mode is None else one_of("contexts", mode, modes)
        self.model, self.window, self._problem, self._seed = model, window, problem, seed
        self.codes: dict[Any, int] = {}
        self.learners = [] if mode == "separate" else [self.new_learner(0)]

    def new_learner(self, number: int, log: Floats | None = None) -> Learner:
        problem = self._problem
        log = np.empty((0, SCORES + 2 * len(problem.goals))) if log is None else log
        history = History(len(problem.labels), tolerances_of(problem.goals), log, self.window)
        seed = np.random.SeedSequence(self._seed, spawn_key=(number, 1))
        return Learner(history, self.model, problem.importances, seed)

    def learner(self, context: Any) -> Learner:
        if self.mode == "separate":
            return self.learners[self.code(context)]
        if context is not None and self.mode is None:
            raise RankrlError(
                'To give a context, make the agent with contexts="block" or "separate".'
            )
        return self.learners[0]

    def known_learner(self, context: Any) -> Learner:
        """The one whose ranking is asked for."""
        if self.mode == "separate":
            if checked_label("context", context) not in self.codes:
                raise unknown("context", context, self.codes)
            return self.learners[self.codes[context]]
        if context is not None:
            raise RankrlError('There is a ranking for each context only with contexts="separate".')
        return self.learners[0]

    def code(self, context: Any) -> int:
        if context is None:
            raise RankrlError(f"This agent has contexts={self.mode!r}, so give the context.")
        label = checked_label("context", context)
        if label not in self.codes:
            if self.mode == "separate":
                self.learners.append(self.new_learner(len(self.learners)))
            self.codes[label] = len(self.codes)
        return self.codes[label]

    def add_many(self, units: Floats, contexts: Any, table: Any) -> None:
        """``units`` are rows of a log, all in block 0. ``contexts`` may be a column's name."""
        if self.mode not in ("block", "separate"):
            self.learner(contexts).add_many(units)
            return
        codes = np.array(
            [self.code(x) for x in _labels(contexts, table, len(units))], dtype=np.int64
        )
        if self.mode == "block":
            units[:, BLOCK] = codes
            self.learners[0].add_many(units)
        else:
            for code in np.unique(codes).tolist():
                self.learners[code].add_many(units[codes == code])

    def add_treatment(self, structure: Structure | None) -> None:
        self.model = replace(self.model, structure=structure)
        for learner in self.learners:
            learner.add_treatment(self.model)

    def check_room_for(self, treatments: int) -> None:
        if self.window is not None and self.window < 2 * treatments:
            raise RankrlError(
                f"A window of {self.window} is too short for {treatments} treatments."
            )


def _labels(contexts: Any, table: Any, count: int) -> list[Any]:
    if isinstance(contexts, str) and isinstance(table, pd.DataFrame):
        if contexts not in table:
            raise unknown("column", contexts, table.columns)
        contexts = table[contexts]
    labels = listed(contexts) if np.iterable(contexts) and not isinstance(contexts, str) else []
    if len(labels) != count:
        raise RankrlError(f"contexts must have one label for each of the {count} units.")
    return [checked_label("context", label) for label in labels]
