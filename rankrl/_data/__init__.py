"""Two real experiments to try things on. NOTICE, beside them, gives their sources."""

from importlib.resources import files

import pandas as pd

from rankrl._base import RankrlError

_NAMES = ("eelworms", "cowpea_maize")


def example(name: str) -> pd.DataFrame:
    """A real field experiment to try things on.

    Args:
        name: ``"eelworms"`` (48 fumigated plots) or ``"cowpea_maize"`` (72 intercropped plots).

    Returns:
        A new table, with a row for each plot.

    Example:
        >>> plots = rankrl.example("eelworms")
        >>> len(plots), sorted(set(plots["fumigant"]))
        (48, ['Car', 'Chl', 'Con', 'Cym', 'See'])
    """
    if name not in _NAMES:
        message = f"There is no example {name!r}. Choose from {', '.join(_NAMES)}."
        raise RankrlError(message, options=["name"])
    with (files(__name__) / f"{name}.csv").open(encoding="utf-8") as file:
        return pd.read_csv(file)
