"""Tables in memory that are not pandas DataFrames."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rankrl._base import RankrlError, listing

TASK = "task"


def as_frame(data: Any) -> pd.DataFrame | None:
    """A Polars, Arrow or other frame as a DataFrame. None for anything else."""
    if isinstance(data, pd.DataFrame):
        return data
    if type(data).__module__.partition(".")[0] in ("builtins", "numpy", "pandas", "pathlib"):
        return None
    import narwhals

    frame = narwhals.from_native(data, pass_through=True)
    if isinstance(frame, narwhals.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, narwhals.DataFrame):
        return None

    def column(cells: Any) -> Any:
        if cells.dtype == narwhals.Enum:
            return pd.Categorical(cells.to_list(), cells.dtype.categories, ordered=True)
        if cells.dtype.is_float() or (cells.dtype.is_integer() and not cells.null_count()):
            return cells.to_numpy()
        return pd.Series(cells.to_list(), dtype=object)

    return pd.DataFrame({name: column(frame.get_column(name)) for name in frame.columns})


def holds_runs(data: Any, treatment: Any, wide: bool) -> bool:
    """Whether ``data`` maps each treatment to its scores, and not each column to its cells."""
    if not isinstance(data, Mapping) or wide:
        return False
    names = treatment if isinstance(treatment, list | tuple) else [treatment]
    return not any(isinstance(name, str | int) and name in data for name in names)


def frame_of_runs(data: Mapping[Any, Any], treatment: Any, features: Sequence[Any]) -> pd.DataFrame:
    """From each treatment's scores, (runs, tasks) as rliable holds them, to a row for each."""
    if len(features) != 1:
        raise RankrlError(
            "A dict of scores holds one feature, so give exactly one goal.", options=["goals"]
        )
    parts, widths = [], set()
    for name, given in data.items():
        try:
            scores = np.asarray(given, dtype=float)
        except (TypeError, ValueError):
            scores = np.empty(0)
        if scores.ndim not in (1, 2) or not scores.size:
            raise RankrlError(
                f"The scores of {name!r} must be numbers, of shape (runs, tasks) or (runs,). If the"
                " dict holds a table's columns, name the treatment's.",
                options=["data", "treatment"],
            )
        runs, tasks = np.indices(scores.reshape(len(scores), -1).shape).reshape(2, -1)
        widths.add(int(tasks.max()) + 1)
        part = {
            treatment: [name] * runs.size,
            TASK: tasks,
            "run": runs,
            features[0]: scores.ravel(),
        }
        parts.append(pd.DataFrame(part))
    if len(widths) != 1:
        raise RankrlError(
            "Each treatment's scores must have a column for each of the same tasks, and they have"
            f" {listing(sorted(widths)) or 'no'} columns.",
            options=["data"],
        )
    return pd.concat(parts, ignore_index=True)


def frame_of_columns(data: Mapping[Any, Any], ragged: bool) -> pd.DataFrame:
    try:
        return pd.DataFrame({name: pd.Series(list(x)) if ragged else x for name, x in data.items()})
    except (TypeError, ValueError) as error:
        raise RankrlError(
            f"The dict's values are not a table's columns: {error}.", options=["data"]
        ) from None
