"""What a result reads off the units themselves, with no posterior."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rankrl._base import Bools, Floats, RankrlError, listing, number, unknown
from rankrl._goals import Compound, Priority, TimeGoal, times_in
from rankrl._results.scores import scores_in
from rankrl._results.tukey import tukey_p_values
from rankrl._results.wins import compare_with_control, kaplan_meier
from rankrl._tables import Units, label_index, matches


def position_of(kind: str, name: object, names: tuple[Any, ...]) -> int:
    found = [names.index(name)] if name in names else matches(name, names)
    if len(found) != 1:
        raise unknown(kind, name, names)
    return found[0]


@dataclass(frozen=True)
class InContext:
    whom: str  # In words
    units: Bools  # Those in that very context


class PlainFigures:
    def __init__(
        self,
        treatments: tuple[Any, ...],
        features: tuple[Any, ...],
        units: Units | None,
        settings: dict[str, Any],
        context: InContext | None,
    ) -> None:
        self.treatments, self.features, self.settings = treatments, features, settings
        self._units, self._context = units, context
        self._tukey: dict[int, Floats] = {}
        self._wins: dict[tuple[int, int, float], pd.DataFrame] = {}

    def _rows(self) -> "pd.Index[Any]":
        return label_index(self.treatments, "treatment")

    def tukey(self, feature: Any) -> pd.DataFrame:
        """Tukey's p-values for the raw means, allowing for blocks. NaN where there is no test."""
        j = self._simple(feature)
        if j not in self._tukey:
            units = self._measured()
            tried = np.ix_(*[np.flatnonzero(units.sizes)] * 2)
            self._tukey[j] = np.full((len(self.treatments),) * 2, np.nan)
            self._tukey[j][tried] = tukey_p_values(units.tried(), units.row_of(self.features[j]))
        return pd.DataFrame(self._tukey[j], self._rows(), self._rows().rename("against"), copy=True)

    def _simple(self, feature: Any) -> int:
        j = position_of("feature", feature, self.features)
        self._need_plain_units()
        if self.features[j] in self._compounds:
            raise RankrlError(
                f"{self.features[j]!r} is censored or a Priority, so its units have no plain values"
                " to compare. See win_statistics."
            )
        return j

    @property
    def _has_plain_units(self) -> bool:
        """Whether units may be compared as they are."""
        units = self._units
        return units is not None and units.propensities is None and self._context is None

    def _need_plain_units(self) -> None:
        if self._context is not None:
            raise RankrlError("This ignores the context, so it does not go with such a ranking.")
        if self._units is not None and not self._has_plain_units:
            raise RankrlError("This ignores weights, so it does not go with propensity.")

    @property
    def _compounds(self) -> list[Any]:
        goals = {} if self._units is None else self._units.goals
        return [name for name, goal in goals.items() if isinstance(goal, Compound)]

    @property
    def _priorities(self) -> list[Any]:
        return [x for x in self._compounds if isinstance(self._measured().goals[x], Priority)]

    def win_statistics(
        self, control: Any, feature: Any = None, *, level: float = 0.9
    ) -> pd.DataFrame:
        """Each treatment's pairs with ``control`` on one feature, and what trialists make of them.

        ``wins``, ``losses`` and ``ties`` are counts, for a Priority also by level, as ``wins[x]``.
        ``net_benefit``, ``win_ratio`` and ``win_odds`` each have ``_se``, ``_low`` and ``_high``.
        These are confidence intervals for that pair alone: no prior, dose or covariate enters.
        """
        units, chance = self._measured(), number("level", level, most=1 - 1e-9, above=0)
        self._need_plain_units()
        if feature is None and len(self.features) > 1:
            raise RankrlError(f"Say which feature: {listing(map(repr, self.features))}.")
        j = 0 if feature is None else position_of("feature", feature, self.features)
        k, goal = position_of("treatment", control, self.treatments), units.goals[self.features[j]]
        if (j, k, chance) in self._wins:
            return self._wins[j, k, chance].copy()
        sides = scores_in(units).sides(j)
        levels = list(goal.levels) if isinstance(goal, Priority) else []
        random = bool(self.settings.get("random_blocks"))
        others = [r for r, side in enumerate(sides) if r != k and side.units.size]
        rows = [compare_with_control(sides[r], sides[k], levels, chance, random) for r in others]
        self._wins[j, k, chance] = table = pd.DataFrame(rows, self._rows()[others])
        return table.copy()

    def survival_curves(self, time: Any = None) -> pd.DataFrame:
        """Each treatment's Kaplan–Meier curve of a censored time, over all blocks."""
        units = self._measured()
        return kaplan_meier(
            *units.timed(self._time(time)[0]), units.treatment.codes, self.treatments
        )

    def _time(self, time: Any) -> tuple[Any, TimeGoal]:
        times = times_in(self._measured().goals)
        if not times or (time is None and len(times) > 1):
            raise RankrlError(
                f"Name a column with a Survival or TimeTo goal: {listing(times) or 'none'}."
            )
        return list(times.items())[0 if time is None else position_of("time", time, tuple(times))]

    def _measured(self) -> Units:
        if self._units is None:
            raise RankrlError("This result was made from counts, and has no units.")
        return self._units

    @property
    def data(self) -> pd.DataFrame:
        """The units as they were read: one row each, indexed by treatment."""
        return self._measured().frame()
