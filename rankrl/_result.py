"""What ``rank`` returns: the numbers, with the ways to show and save them."""

from typing import Any

from rankrl._base import PathLike, write_atomically
from rankrl._report import (
    grouped_page,
    grouped_tables,
    grouped_text,
    notebook_view,
    ranking_page,
    ranking_text,
    result_tables,
    write_tables,
)
from rankrl._results import Ranking, Rankings


class Result(Ranking):
    """What ``rank`` returns. Arrays and tables follow ``treatments`` and ``features``."""

    def report(self, path: PathLike, *, control: Any = None) -> None:
        """Write a self-contained HTML report."""
        write_atomically(path, ranking_page(self, control))

    def to_csv(self, folder: PathLike, *, control: Any = None) -> None:
        """Write each table to a CSV file in ``folder``."""
        write_tables(folder, result_tables(self, control))

    def __repr__(self) -> str:
        return ranking_text(self)

    def _repr_html_(self) -> str:
        return notebook_view(self)


class GroupedResult(Rankings[Result]):
    """What ``rank(by=...)`` returns: each group's label, mapped to its ``Result``."""

    def report(self, path: PathLike, *, control: Any = None) -> None:
        """Write a self-contained HTML report, with a chart of how the ranks move."""
        write_atomically(path, grouped_page(self, control))

    def to_csv(self, folder: PathLike, *, control: Any = None) -> None:
        """Write each table, for all groups together, to a CSV file in ``folder``."""
        write_tables(folder, grouped_tables(self, control))

    def __repr__(self) -> str:
        return grouped_text(self)
