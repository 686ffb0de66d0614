"""Several rows of one unit count as one unit."""

import numpy as np
import pandas as pd

from rankrl._base import Floats, Ints, RankrlError, listing
from rankrl._tables.labels import Labels
from rankrl._tables.table import Table


def _nest(*codes: Ints) -> Ints:
    """One code for each combination."""
    nested = np.zeros(codes[0].size, dtype=np.int64)
    for part in codes:
        nested = np.unique(nested * (part.max() + 2) + part + 1, return_inverse=True)[1]
    return nested


def unit_codes(table: Table, labels: dict[str, Labels], holds: Ints | None) -> Ints:
    """Each row's unit. ``holds`` is the feature that each row of a long table holds."""
    codes = {role: found.codes for role, found in labels.items()}
    units = _nest(*codes.values())
    if "unit" not in codes:
        assert holds is not None
        if _nest(units, holds).max() + 1 < holds.size:
            raise RankrlError(
                f"{table.where}Say which rows of this long table belong to one unit, with --unit."
                f" The columns are {listing(map(repr, table.names), most=25)}."
            )
        return units
    own = _nest(*(codes[role] for role in ("by", "unit") if role in codes))
    treated = _nest(own, codes["treatment"])
    is_block = "block" in codes and _nest(own, codes["block"]).max() == codes["block"].max()
    if treated.max() > own.max() and not is_block:
        table.warnings.append(
            "Some unit labels occur under several treatments, and each combination was taken as a"
            " unit of its own. If one individual got several treatments, give it as the block."
            " If the labels start again at each site, give the site as a part of the unit."
        )
    elif units.max() > treated.max():
        raise RankrlError(
            f"{table.where}Some units were measured in several blocks, and would count once in"
            " each. Leave out the block, or use --by. If the unit labels only start again in each"
            " block, give the block's column as --unit too."
        )
    return units


def merge_repeats(table: Table, values: Floats, units: Ints) -> tuple[Floats, Ints]:
    """Each unit's mean of each feature, and the first of its rows."""
    grouped = pd.DataFrame(values.T).groupby(units)
    means, lowest = grouped.mean().to_numpy().T, grouped.min().to_numpy().T
    if (grouped.count().to_numpy() > 1).any():
        # Means that are equal on paper must tie, whatever the order of their sums.
        with np.errstate(all="ignore"):
            size = np.maximum(np.abs(means), np.abs(lowest))
            grid = 10.0 ** np.clip(12 - np.floor(np.log10(size)), -290, 290)
            means = np.rint(means * grid) / grid
        table.notes.append(f"{units.size:,} rows were averaged into {means.shape[1]:,} units.")
    return np.ascontiguousarray(means), np.unique(units, return_index=True)[1]
