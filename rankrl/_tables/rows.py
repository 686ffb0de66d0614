"""What is known of each row of a table. Rows are chosen here, for all fields alike."""

from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeVar, cast

import numpy as np

from rankrl._base import Floats, Ints
from rankrl._tables.covariates import Covariates
from rankrl._tables.labels import Labels

T = TypeVar("T")


def subset(held: T, rows: Any) -> T:
    """These rows only, by mask or position.

    ``held`` is None, an array with the rows last, something with a ``keep``, or a dict or tuple
    of those.
    """
    if held is None:
        return held
    if isinstance(held, dict):
        return cast(T, {key: subset(x, rows) for key, x in held.items()})
    if isinstance(held, tuple):
        return cast(T, tuple(subset(x, rows) for x in held))
    return cast(T, held[..., rows] if isinstance(held, np.ndarray) else cast(Any, held).keep(rows))


@dataclass(frozen=True)
class Rows:
    """Every field has an entry for each row, in a form that ``subset`` takes."""

    values: Floats  # (measurement, N)
    labels: dict[str, Labels]  # By role: the treatment, and those of block, unit and by in use
    parts: dict[int, Labels]  # By column: those that make up the treatment
    holds: Ints | None = None  # In a long table, each row's feature
    covariates: Covariates | None = None
    propensities: Floats | None = None
    choices: tuple[Labels, ...] = ()  # Each candidate policy's
    grouping: dict[int, Labels] = field(default_factory=dict)  # By column: of blocks and terms
    unused: dict[int, Labels] = field(default_factory=dict)  # Those that might group the rows

    def keep(self, rows: Any) -> Self:
        return replace(self, **subset(vars(self), rows))
