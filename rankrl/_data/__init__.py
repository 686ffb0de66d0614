"""Two real experiments to try things on. NOTICE, beside them, gives their sources."""

from importlib.resources import files

import pandas as pd

from rankrl._base import RankrlError

_NAMES = ("eelworms", "cowpea_maize")


def example(name: str) -> pd.DataFrame:
    """A real experiment: ``"eelworms"`` (48 fumigated plots) or ``"cowpea_maize"`` (72 plots)."""
    if name not in _NAMES:
        raise RankrlError(f"There is no example {name!r}. Choose from {', '.join(_NAMES)}.")
    with (files(__name__) / f"{name}.csv").open(encoding="utf-8") as file:
        return pd.read_csv(file)
