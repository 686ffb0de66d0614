"""The agent's treatments: those that it knows, and those that it may still choose."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from rankrl._base import Floats, RankrlError, check_related, number, plain
from rankrl._model import Structure
from rankrl._tables import Factors
from rankrl.agents._problem import Problem, checked_label


class Treatments:
    """A treatment keeps its position in ``problem.labels`` when it is retired."""

    def __init__(self, problem: Problem, dose: Any) -> None:
        self._problem, self.doses = problem, None
        if isinstance(dose, bool | np.bool_):
            self.doses = list(problem.labels) if dose else None
        elif (
            isinstance(dose, str | set | Mapping)
            or not np.iterable(dose)
            or len(dose := list(dose)) != len(problem.labels)
        ):
            raise RankrlError(
                f"dose must be True, False or one dose for each treatment, not {dose!r}."
            )
        else:
            self.doses = [tuple(x) if isinstance(x, list | np.ndarray) else plain(x) for x in dose]
        self.factors = None if self.doses is None else Factors.of_doses(problem.labels, self.doses)
        self.active = list(range(len(problem.labels)))

    @property
    def labels(self) -> tuple[Any, ...]:
        return tuple(self._problem.labels[k] for k in self.active)

    def choices(self, available: Iterable[Any] | None) -> list[int]:
        if available is None:
            return self.active
        choices = sorted(set(self._problem.choices(available)).intersection(self.active))
        if not choices:
            raise RankrlError("Every available treatment is retired.")
        return choices

    def bring_back(self, label: Any, dose: Any) -> bool:
        """Whether it was a retired one."""
        k = self._problem.positions.get(checked_label("treatment", label))
        if k is None or k in self.active:
            return False
        if dose is not None and (self.doses is None or self.doses[k] != dose):
            raise RankrlError(f"{label!r} is retired, and cannot come back with another dose.")
        self.active = sorted([*self.active, k])
        return True

    def structure(self) -> Structure | None:
        if self.factors is None:
            return None
        return Structure.of_doses(self.factors.array(self._problem.labels))

    def add(self, label: Any, dose: Any) -> None:
        labels, doses, factors = self._problem.labels, self.doses, None
        if doses is not None:
            if dose is None and doses != labels:
                raise RankrlError("This agent's labels are not its doses, so give the dose too.")
            doses = [*doses, plain(label if dose is None else dose)]
            factors = Factors.of_doses([*labels, label], doses)
            check_related(len(doses))
        elif dose is not None:
            raise RankrlError("To give a dose, make the agent with dose.")
        self._problem.add(label)
        self.doses, self.factors = doses, factors
        self.active = [*self.active, len(self._problem.labels) - 1]

    def retire(self, label: Any) -> None:
        k = self._problem.position(label)
        if self.active == [k]:
            raise RankrlError(f"{label!r} is the last treatment left. Add another first.")
        self.active = [other for other in self.active if other != k]

    def shares(self, name: str, given: float | Mapping[Any, float], default: float) -> Floats:
        """A number from 0 to 1 for each position, from one for all or from some by label."""
        if not isinstance(given, Mapping):
            return np.full(len(self._problem.labels), number(name, given, 0, 1))
        shares = np.full(len(self._problem.labels), default)
        for label, value in given.items():
            shares[self._problem.position(label)] = number(name, value, 0, 1)
        return shares

    def distribution(self, probabilities: Any) -> Floats:
        if not isinstance(probabilities, pd.Series | Mapping):
            raise RankrlError("probabilities must map treatments to numbers, as a Series does.")
        shares = self.shares("A probability", dict(probabilities.items()), 0.0)
        if abs(shares.sum() - 1) > 1e-9:
            raise RankrlError(f"The probabilities add up to {shares.sum():.10g}, not 1.")
        if retired := set(np.flatnonzero(shares).tolist()) - set(self.active):
            raise RankrlError(f"The treatment {self._problem.labels[min(retired)]!r} is retired.")
        return shares
