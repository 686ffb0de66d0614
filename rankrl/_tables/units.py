"""The units of an experiment, as they were read."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from rankrl._base import Floats, Ints
from rankrl._goals import Goal
from rankrl._tables.labels import Labels, label_index


@dataclass(frozen=True)
class Units:
    goals: dict[Any, Goal]
    treatment: Labels
    values: Floats  # (M, N), NaN where missing
    block: Labels | None = None
    where: str = ""  # What an error message starts with
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def sizes(self) -> Ints:
        return np.bincount(self.treatment.codes, minlength=len(self.treatment.names))

    def measured(self) -> Ints:
        """(M, K): the units that have a value."""
        sizes, codes = self.sizes, self.treatment.codes
        gaps = [np.bincount(codes[np.isnan(row)], minlength=sizes.size) for row in self.values]
        counts: Ints = sizes - np.array(gaps)
        return counts

    def keep(self, rows: Any) -> Self:
        block = None if self.block is None else self.block.keep(rows)
        treatment = self.treatment.keep(rows)
        return replace(self, treatment=treatment, values=self.values[:, rows], block=block)

    def frame(self) -> pd.DataFrame:
        index = label_index(self.treatment.names, "treatment")[self.treatment.codes]
        return pd.DataFrame(self.values.T, index, label_index(self.goals, "feature"), copy=True)
