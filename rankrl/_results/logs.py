"""What must be said of a log's weights, and of policies that go where it has no units."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from rankrl._base import Floats, listing
from rankrl._model import effective_weights
from rankrl._tables import Labels, Units

_FEW_EFFECTIVE, _LEAST_SHARE, _HEAVY = 30, 0.25, 0.1
_BEYOND_CHANCE, _LEAST_GAP = 3.0, 0.05


def effective_sizes(propensities: Floats, treatment: Labels) -> Floats:
    """Kish's: the number of equal units that would be as precise."""
    size = len(treatment.names)
    weights = effective_weights(propensities, treatment.codes, size)
    return np.bincount(treatment.codes, weights, size).astype(float)


def weight_warnings(propensities: Floats, treatment: Labels) -> Iterator[str]:
    codes, size = treatment.codes, len(treatment.names)
    counts, effective = np.bincount(codes, minlength=size), effective_sizes(propensities, treatment)
    heaviest = np.zeros(size)
    np.maximum.at(heaviest, codes, effective_weights(propensities, codes, size))
    one_counts = (heaviest > _HEAVY * effective) & (heaviest * counts > 5 * effective)
    few = (effective < _FEW_EFFECTIVE) & (2 * effective < counts)
    if (extreme := np.flatnonzero(one_counts | few | (effective < _LEAST_SHARE * counts))).size:
        worth = listing(
            f"{treatment.names[k]} ({effective[k]:.0f} of {counts[k]:,})" for k in extreme
        )
        yield (
            f"Some weights are extreme, which leaves few effective units of {worth}. A few units"
            " with a low propensity then carry the answer, and its intervals may be too narrow."
        )


def support_warnings(
    propensities: Floats, names: tuple[object, ...], agrees: Iterable[Any]
) -> Iterator[str]:
    """Where the log could have made each of a policy's choices, its weights have a mean of 1."""
    for name, row in zip(names, agrees, strict=True):
        weights = (row == 1) / propensities
        gap, error = 1 - weights.mean(), weights.std() / np.sqrt(weights.size)
        if (row < 0).any():
            yield (
                f"The log has no support for {name} in {(row < 0).mean():.1%} of its units: there"
                " it chooses a treatment that the log never gave. It is judged on the other units"
                " only."
            )
        elif gap > max(_BEYOND_CHANCE * error, _LEAST_GAP):
            yield (
                f"The log seems to have no support for {name} in about {gap:.0%} of its units: it"
                " never or hardly ever made that choice there, or the propensities are wrong."
                f" {name} is judged on the other units only."
            )


def log_warnings(units: Units) -> Iterator[str]:
    """Each treatment is the policy of always giving it."""
    if (chances := units.propensities) is None:
        return
    yield from weight_warnings(chances, units.treatment)
    if not np.isnan(chances).any():
        names = units.treatment.names
        agrees = (units.treatment.codes == k for k in range(len(names)))
        yield from support_warnings(chances, names, agrees)
