"""Contexts that share what they learn: ``"related"`` labels, and ``"linear"`` vectors."""

from typing import Any

import numpy as np
import pandas as pd

from rankrl._base import Floats, RankrlError, unknown
from rankrl._model import Model, Structure
from rankrl.agents._contexts import BaseContexts, labels_of
from rankrl.agents._problem import Problem, checked_label
from rankrl.agents._regressing import Regressor
from rankrl.agents._variables import Label, Variables

SHARING = ("related", "linear")
# Contexts that vary make the agent explore by themselves, so its draws need to stray less.
_BOLDNESS = {"related": 0.6, "linear": 0.5}


class SharingContexts(BaseContexts):
    """A label is a context with one variable, which is a category."""

    def __init__(
        self, mode: str, problem: Problem, model: Model, window: int | None, seed: int
    ) -> None:
        super().__init__(mode, problem, model, window, seed)
        unlike = {"a Priority": not problem.is_simple, "dose": model.structure is not None}
        unlike |= {name: x != Model().options()[name] for name, x in model.options().items()}
        for name in filter(unlike.get, unlike):
            raise RankrlError(
                f'contexts={mode!r} does not go with {name}. "block" and "separate" do.'
            )
        self._go_on_with(Variables())
        self.regressor = self._new_regressor()

    def _new_regressor(self) -> Regressor:
        boldness = _BOLDNESS[str(self.mode)]
        return Regressor(self._problem, self.members, self.window, boldness, self._random(0))

    def _go_on_with(self, variables: Variables) -> None:
        self.variables, self.categorical = variables, variables.categorical

    def read(self, context: Any) -> tuple[list[float], Variables]:
        if self.mode == "linear":
            return self.variables.read(context)
        if context is None:
            raise RankrlError("This agent has contexts='related', so give the context.")
        return self.variables.read([Label(checked_label("context", context))])

    def learner(self, context: Any) -> Regressor:
        values, variables = self.read(context)
        if self.variables.names is None:  # Categories are kept only once they have a unit.
            self._go_on_with(Variables(variables.names, [None] * len(values)))
        self.regressor.face(values)
        return self.regressor

    def known_learner(self, context: Any) -> Regressor:
        return self.regressor

    def add(self, unit: list[float], context: Any) -> None:
        values, variables = self.read(context)
        if variables is not self.variables:
            self._go_on_with(variables)
        self.regressor.add(unit + values, self.categorical)

    def add_many(self, units: Floats, contexts: Any, table: Any) -> None:
        if self.mode == "related":
            contexts = [[Label(x)] for x in labels_of(contexts, table, len(units))]
        elif isinstance(table, pd.DataFrame) and _names_columns(contexts, table):
            contexts = table[[contexts] if isinstance(contexts, str) else list(contexts)]
        values, variables = self.variables.read_many(contexts, len(units))
        if len(units):
            self._go_on_with(variables)
            self.regressor.add_many(np.hstack([units, values]), self.categorical)

    def regroup(self, members: list[int], structure: Structure | None) -> None:
        self.regressor.regroup(members)
        self.members = members

    def measured(self) -> list[int]:
        return self.regressor.measured

    def reseed(self, seed: int) -> None:
        self.seed = seed
        self.regressor.random = self._random(0)

    def restore(self, variables: Variables, log: Floats, fitted: int) -> None:
        """Fit what was fitted, and add the rest again."""
        self._go_on_with(variables)
        self.regressor = self._new_regressor()
        if len(log):
            self.regressor.refit(log[:fitted], self.categorical)
        for unit in log[fitted:].tolist():
            self.regressor.add(unit, self.categorical)


def _names_columns(contexts: Any, table: pd.DataFrame) -> bool:
    names = [contexts] if isinstance(contexts, str) else contexts
    if not isinstance(names, list | tuple) or not all(isinstance(x, str) for x in names):
        return False
    if len(names) == len(table) and not set(names) <= set(table.columns):
        return False  # A category for each unit
    for name in set(names) - set(table.columns):
        raise unknown("column", name, table.columns)
    return True
