"""Complete separation: some treatments won every comparison with the rest.

The likelihood then rises without end in the gap between them (Albert and Anderson, 1984), so the
prior sets its size.
"""

from collections.abc import Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from rankrl._base import Bools, Floats, listing
from rankrl._model import Tally, index_of, leader_of
from rankrl._results.checks import reached_from

_WIDER = 3.0  # A convention: how many times as wide the gap might as well have been


def _beaten(wins: Floats, trials: Floats) -> Bools:
    """The treatments that lost every comparison with the rest, if there are such."""
    share = wins.sum(axis=1) / trials.sum(axis=1)
    below = reached_from(wins > 0, int(share.argmin()))
    return ~reached_from(wins.T > 0, int(share.argmax())) if below.all() else below


class Separation(NamedTuple):
    """One of the two at most has a text."""

    warnings: list[str]
    notes: tuple[str, ...]


def separation(
    tally: Tally,
    treatments: Sequence[Any],
    features: Sequence[Any],
    theta: Floats,
    importances: Floats,
) -> Separation:
    """It is a warning only if another size of a gap would change the leader.

    ``theta`` (K, M) is the posterior mean.
    """
    beaten = {j: x for j, x in enumerate(map(_beaten, tally.wins, tally.trials)) if x.any()}
    if not beaten:
        return Separation([], ())

    def leader(j: int, factor: float) -> int:
        own = np.arange(importances.size) == j
        return leader_of(index_of(theta[None], np.where(own, factor, 1.0) * importances))

    deciding = [j for j in beaten if len({leader(j, x) for x in (0.0, 1.0, _WIDER)}) > 1]
    deciding *= bool(np.count_nonzero(importances) > 1)
    first, names = (deciding or list(beaten))[0], [repr(features[j]) for j in beaten]
    top, bottom = (
        listing(compress(treatments, x), most=3) for x in (~beaten[first], beaten[first])
    )
    verb, where = (
        ("separates", "") if len(names) == 1 else ("separate", f"on {features[first]!r}, ")
    )
    text = (
        f"{listing(names)} {verb} the treatments completely: {where}{top} won every comparison"
        f" with {bottom}. The prior sets the size of such a gap"
    )
    if not deciding:
        return Separation([], (f"{text}, but the lead does not depend on it.",))
    advice = "If small differences do not matter, give the feature a tolerance."
    return Separation([f"{text}, and the lead depends on it. {advice}"], ())
