"""From covariates' cells to columns of numbers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from rankrl._base import Floats, about, option
from rankrl._tables.cells import Labelled, name_key
from rankrl._tables.contents import is_missing, loosely
from rankrl._tables.labels import read_labels
from rankrl._tables.measurements import levels_of, read_measurements
from rankrl._tables.options import ReadOptions
from rankrl._tables.table import Table

_MOST_CATEGORIES = 100
_FEW_CODES = 6  # Such as the stages 1, 2, 3a and 3b


@dataclass(frozen=True)
class Covariates:
    names: tuple[Any, ...]
    values: Floats  # (Q, N), NaN where missing. A category is its number, from 0 on.
    categorical: tuple[bool, ...]

    def keep(self, rows: Any) -> Self:
        return replace(self, values=self.values[:, rows])

    def as_numbers(self) -> dict[Any, Floats]:
        """With an indicator of each category in place of a categorical one."""
        found = {}
        for name, values, categorical in zip(
            self.names, self.values, self.categorical, strict=True
        ):
            codes = np.unique(values[values == values]) if categorical else ()
            for i, code in enumerate(codes):
                own = np.where(values == values, values == code, np.nan)
                found[f"{name} {i + 1}" if len(codes) > 1 else name] = own
            found |= {} if categorical else {name: values}
        return found


def read_covariates(table: Table, columns: Sequence[int], options: ReadOptions) -> Covariates:
    with about("covariates"):
        values, categorical = zip(*(_numbers(table, i, options) for i in columns), strict=True)
    return Covariates(tuple(table.names[i] for i in columns), np.array(values), categorical)


def _numbers(table: Table, column: int, options: ReadOptions) -> tuple[Floats, bool]:
    """And whether they stand for categories."""
    name, cells = table.names[column], table.columns[column]
    if cells.dtype.kind in "mM":
        raise table.error(f"The covariate {name!r} holds dates or times. Give days.", "covariates")
    if cells.dtype.kind in "biuf" or levels_of(name, options) is not None:
        return read_measurements(table, column, name, options), False
    if cells.dtype != "category":
        given = [x for x in table.factorised(column)[1] if not is_missing(x, options)]
        # Mostly numbers: the rest are then errors, and not categories.
        numbers = sum(loosely(x) == loosely(x) and not isinstance(x, Labelled) for x in given)
        if numbers == len(given) or (2 * numbers > len(given) > _FEW_CODES):
            return read_measurements(table, column, name, options), False
    elif cells.cat.ordered:
        return read_measurements(table, column, name, options), False
    labels = read_labels(table, [column])
    # "None" is as likely a category, and as one it does no harm.
    kept = [
        k for k, x in enumerate(labels.names) if name_key(x) == "none" or not is_missing(x, options)
    ]
    if not kept:
        raise table.error(f"The covariate {name!r} has no values.", "covariates")
    if len(kept) > _MOST_CATEGORIES:
        raise table.error(
            f"The covariate {name!r} has {len(kept):,} categories, and the limit is"
            f" {_MOST_CATEGORIES}. Is it an ID? Many small groups are better given as"
            f" {option('block')}.",
            "covariates",
            "block",
        )
    if len(kept) > max(4, (labels.codes >= 0).sum() / 2):
        raise table.error(
            f"The covariate {name!r} is text, such as {labels.names[kept[0]]!r}, and"
            f" as categories it has {len(kept)}: nearly one for each unit. Give plain numbers.",
            "covariates",
        )
    return np.where(np.isin(labels.codes, kept), labels.codes, np.nan), True
