"""The columns of a log: each unit's propensity, and what candidate policies would have chosen."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from rankrl._base import Floats, Ints, option
from rankrl._tables.cells import matches
from rankrl._tables.labels import Labels, read_labels
from rankrl._tables.measurements import read_measurements
from rankrl._tables.options import ReadOptions
from rankrl._tables.table import Table


@dataclass(frozen=True)
class Candidates:
    names: tuple[Any, ...]
    agrees: Ints  # (P, N): 1 where it chooses as the log did, 0 where not, -1 what that never has

    def keep(self, rows: Any) -> Self:
        return replace(self, agrees=self.agrees[:, rows])


def read_propensities(table: Table, column: int, options: ReadOptions) -> Floats:
    values = read_measurements(table, column, table.names[column], options)
    if (wrong := ~((values > 0) & (values <= 1))).any():
        problem = (
            "a propensity must be above 0 and at most 1. It is the unit's chance of the treatment"
            " that it got."
        )
        raise table.error_at(int(wrong.argmax()), column, problem, "propensity")
    return values


def read_choices(table: Table, columns: Sequence[int]) -> tuple[Labels, ...]:
    """What each candidate policy would have chosen."""
    if len(set(columns)) < len(columns):
        problem = f"{option('policies')} must name two different columns or more."
        raise table.error(problem, "policies")
    choices = tuple(read_labels(table, [column]) for column in columns)
    for column, chosen in zip(columns, choices, strict=True):
        if (chosen.codes < 0).any():
            row = int(chosen.codes.argmin())
            raise table.error_at(row, column, "the policy's choice is missing.", "policies")
    return choices


def candidates_of(names: Sequence[Any], choices: Sequence[Labels], treatment: Labels) -> Candidates:
    known, rows = treatment.names, []
    for chosen in choices:
        found = [
            known.index(x) if x in known else next(iter(matches(x, known)), -1)
            for x in chosen.names
        ]
        codes = np.array(found)[chosen.codes]
        rows.append(np.where(codes < 0, -1, codes == treatment.codes))
    return Candidates(tuple(names), np.array(rows))
