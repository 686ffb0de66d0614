"""``rankrl/Replay-v0``: a real experiment, drawn again row by row."""

from typing import Any, Unpack

import numpy as np

from rankrl._base import Floats
from rankrl._goals import GoalsLike, as_goals
from rankrl._results import check_units
from rankrl._tables import Data, ReadOptions, Roles, Units, read_units
from rankrl.envs._base import Regime, TreatmentEnv


class Replay(TreatmentEnv):
    """An action draws one of its treatment's rows, whole and with replacement.

    The table is read as ``rankrl.rank`` reads it. Its rows are the population, so the truth
    is that of the table and not of the field it came from.
    """

    def __init__(
        self,
        data: Data,
        treatment: Any = None,
        goals: GoalsLike | None = None,
        *,
        unit: Any = None,
        delay: float = 0.0,
        vector_reward: bool = False,
        render_mode: str | None = None,
        **reading: Unpack[ReadOptions],
    ) -> None:
        checked = as_goals({} if goals is None else goals)
        units, _ = read_units(data, Roles(treatment, unit=unit), checked, reading)
        check_units(units)
        super().__init__(
            units.treatment.names,
            checked,
            delay=delay,
            vector_reward=vector_reward,
            render_mode=render_mode,
        )
        self._units = units
        order = np.lexsort((*units.values, units.treatment.codes))
        self._rows = np.split(units.values.T[order], np.cumsum(units.sizes)[:-1])

    def _draw(
        self, treatment: int, regime: Regime, random: np.random.Generator, size: int
    ) -> Floats:
        rows = self._rows[treatment]
        return rows[random.integers(len(rows), size=size)]

    def _extremes(self) -> Floats:
        return self._units.values.T

    def _population(self, regime: Regime) -> Units:
        return self._units
