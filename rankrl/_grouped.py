"""A ranking for each day, site or other group."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import pandas as pd

from rankrl import _words
from rankrl._files import PathLike, write_atomically, write_tables
from rankrl._result import Result
from rankrl._units import Units


class GroupedResult(Mapping[Any, Result]):
    """What ``rank(by=...)`` returns: each group's label, mapped to its ``Result``."""

    def __init__(self, results: dict[Any, Result], units: Units, warnings: list[str]) -> None:
        self._results, self._units, self._data_warnings = results, units, warnings
        self.treatments = units.treatment.names

    def __getitem__(self, group: Any) -> Result:
        return self._results[group]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def summary(self) -> pd.DataFrame:
        """Each group's ``Result.summary()``, indexed by group and treatment."""
        table: pd.DataFrame = pd.concat(
            {group: result.summary() for group, result in self.items()}, names=["group"]
        )
        return table

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(_words.what_was_read(self._units))

    @cached_property
    def warnings(self) -> list[str]:
        own = [f"In the group {group}: {text}" for group in self for text in self[group].warnings]
        return self._data_warnings + own

    def report(self, path: PathLike, *, control: Any = None) -> None:
        """Write a self-contained HTML report, with a chart of how the ranks move."""
        from rankrl._html.ranking import grouped_page

        write_atomically(path, grouped_page(self, control))

    def to_csv(self, folder: PathLike, *, control: Any = None) -> None:
        """Write each table, for all groups together, to a CSV file in ``folder``."""
        from rankrl._export import grouped_tables

        write_tables(folder, grouped_tables(self, control))

    def __repr__(self) -> str:
        answers = [f"{group}: {_words.answer(result)}" for group, result in self.items()]
        return "\n".join([*answers, *self.notes, *(f"Warning: {text}" for text in self.warnings)])
