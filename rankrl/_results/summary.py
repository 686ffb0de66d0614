"""The table that sums up draws of an index."""

import numpy as np
import pandas as pd

from rankrl._base import Floats, Ints, number
from rankrl._model import best_shares, order_of


def ranks_of(index: Floats) -> Ints:
    """Each treatment's place in each draw (draw, K). The best has 0."""
    return np.argsort(np.argsort(-index, axis=1, kind="stable"), axis=1)


def interval(index: Floats, level: float, average: Floats | None = None) -> dict[str, Floats]:
    """The mean of ``index`` (draw, K), and its bounds relative to ``average`` or its own."""
    tail = (1 - number("level", level, most=1, above=0)) / 2
    average = index.mean(axis=1, keepdims=True) if average is None else average
    low, high = np.quantile(index - average + average.mean(), [tail, 1 - tail], axis=0)
    return {"index": index.mean(axis=0), "low": low, "high": high}


def standing(index: Floats, level: float, average: Floats | None = None) -> dict[str, Floats]:
    ranks = {"p_best": best_shares(index), "mean_rank": ranks_of(index).mean(axis=0) + 1}
    return ranks | interval(index, level, average)


def best_first(table: pd.DataFrame) -> pd.DataFrame:
    """A summary in the order of the decision rule."""
    return table.iloc[order_of(table["index"].to_numpy()[None])]
