"""Contexts that share what they learn: ``"related"`` labels, and ``"linear"`` vectors."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from rankrl._base import Floats, RankrlError, unknown
from rankrl._model import GaussianProcess
from rankrl.agents._contexts import BaseContexts, context_needed, labels_of
from rankrl.agents._problem import checked_label
from rankrl.agents._regressing import Regressor
from rankrl.agents._variables import Full, Label, Variables

SHARING = ("related", "linear")
# Contexts that vary make the agent explore by themselves, so its draws need to stray less.
# The benchmark suites labels.toml and vectors.toml check the regret under these scales.
_EXPLORATION = {"related": 0.6, "linear": 0.5}


class SharingContexts(BaseContexts):
    """A label is a context with one variable, which is a category."""

    def _start(self) -> None:
        self._go_on_with(Variables())
        scale = _EXPLORATION[str(self.mode)]
        self.regressor = Regressor(self._problem, self.members, self.window, scale, self._random(0))

    def _go_on_with(self, variables: Variables) -> None:
        self.variables, self.categorical = variables, variables.categorical

    def read(self, context: Any, known: Variables | None = None) -> tuple[list[float], Variables]:
        if self.mode == "related":
            if context is None:
                raise context_needed(self.mode)
            context = [Label(checked_label("context", context))]
        return (known or self.variables).read(context)

    def _with_room(
        self, read: Callable[[Variables], tuple[Any, Variables]]
    ) -> tuple[Any, Variables]:
        """Categories that have left the window make way for new ones."""
        try:
            values, variables = read(self.variables)
            return values, variables.checked()
        except Full:
            log, width = self.regressor.all_units(), self._problem.layout.width
            if self.window is None or not len(log):
                raise
        log[:, width:], fewer = self.variables.only_those_in(log[:, width:])
        values, variables = read(fewer)
        variables.checked()
        self.regressor.refit(log, self.categorical)
        return values, variables

    def learner(self, context: Any) -> Regressor:
        values, variables = self.read(context)
        if self.variables.names is None:  # Categories are kept only once they have a unit.
            self._go_on_with(Variables(variables.names, [None] * len(values)).checked())
        self.regressor.face(values)
        return self.regressor

    def known_learner(self, context: Any) -> Regressor:
        return self.regressor

    def add(self, unit: list[float], context: Any) -> None:
        values, variables = self.read(context)
        if variables is not self.variables:
            values, variables = self._with_room(lambda known: self.read(context, known))
            self._go_on_with(variables)
        self.regressor.add(unit + values, self.categorical)

    def add_many(self, units: Floats, contexts: Any, table: Any) -> None:
        contexts = list(contexts) if isinstance(contexts, pd.Index | Iterator) else contexts
        named = isinstance(table, pd.DataFrame) and _names_columns(contexts, table)
        columns = [contexts] if isinstance(contexts, str) else contexts
        if self.mode == "related":
            if named and len(columns) > 1:
                raise RankrlError('contexts="related" takes one column. For more, use "linear".')
            labels = labels_of(columns[0] if named else contexts, table, len(units))
            contexts = [[Label(x)] for x in labels]
        elif named:
            contexts = table[list(columns)]
        values, variables = self._with_room(lambda known: known.read_many(contexts, len(units)))
        if len(units):
            self._go_on_with(variables)
            self.regressor.add_many(np.hstack([units, values]), self.categorical)

    def regroup(self, members: list[int], gp: GaussianProcess | None) -> None:
        self.regressor.regroup(members)
        self.members = members

    def logs(self) -> list[Floats]:
        return [self.regressor.log]

    def measured(self) -> list[int]:
        return self.regressor.measured

    def reseed(self, seed: int) -> None:
        self.seed = seed
        self.regressor.random = self._random(0)

    def restore(self, variables: Variables, log: Floats, fitted: int) -> None:
        """Fit what was fitted, and add the rest again."""
        self._start()
        self._go_on_with(variables)
        if len(log):
            self.regressor.refit(log[:fitted], self.categorical)
        for unit in log[fitted:].tolist():
            self.regressor.add(unit, self.categorical)


def _names_columns(contexts: Any, table: pd.DataFrame) -> bool:
    names = [contexts] if isinstance(contexts, str) else contexts
    if not (isinstance(names, list | tuple) and names and all(isinstance(x, str) for x in names)):
        return False
    if names is contexts and len(names) == len(table) and not set(names) <= set(table.columns):
        return False  # A category for each unit
    for name in set(names) - set(table.columns):
        raise unknown("column", name, table.columns)
    return True
