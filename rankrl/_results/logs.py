"""What must be said of a log's weights, and of policies that go where it has no units.

Where the log could have made each of a policy's choices (positivity), E[agrees / propensity] = 1.
What the mean falls short by is the share of units without support.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import scipy

from rankrl._base import Floats, Ints, RankrlError, listing, option
from rankrl._model import effective_weights
from rankrl._tables import Labels, Units

# These are conventions.
# Weights are extreme with so few effective units, so small a share of them, or one unit so heavy.
_FEW_EFFECTIVE, _LEAST_SHARE, _HEAVY = 30, 0.25, 0.1
# Support is lacking by so many standard errors and so large a share, at this rate of false alarms.
_BEYOND_CHANCE, _LEAST_GAP, _FALSE_ALARMS = 3.0, 0.05, 0.005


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


def _mean_weight(propensities: Floats, agrees: Ints) -> tuple[float, float]:
    """And its error. It is 1 where the log could have made each of a policy's choices."""
    weights = (agrees == 1) / propensities
    return float(weights.mean()), float(weights.std() / np.sqrt(weights.size))


def check_independent(log: Units, name: object, agrees: Ints) -> None:
    """A policy that knows the log's choice agrees with it too often."""
    assert log.propensities is not None
    mean, error = _mean_weight(log.propensities, agrees)
    # It is above 1 for every policy if some treatments' units were taken out of the log.
    due = max(float((1 / log.propensities).mean()) / len(log.treatment.names), 1.0)
    if mean - due > max((_BEYOND_CHANCE + 1) * error, 2 * _LEAST_GAP * due):
        raise RankrlError(
            f"{log.where}{name!r} agrees with the log {mean / due:.1f} times as often as the"
            " propensities allow. A policy's choices must not depend on those that the log made.",
            options=["policies", "propensity"],
        )


def unsupported_shares(propensities: Floats, agrees: Iterable[Ints], count: int) -> Floats:
    """For each of ``count`` policies: the share of units in which the log cannot choose as it."""
    shares, beyond = [], max(_BEYOND_CHANCE, -scipy.special.ndtri(_FALSE_ALARMS / count))
    for row in agrees:
        mean, error = _mean_weight(propensities, row)
        # As it would be with support: a policy that was merely unlucky has too small an error.
        error = np.sqrt(max(error**2 + mean * (mean - 1) / row.size, 0.0) / max(mean, 1e-300))
        seen = 1 - mean if 1 - mean > max(beyond * error, _LEAST_GAP) else 0.0
        known = float(((row < 0) | ((row == 0) & (propensities == 1))).mean())
        shares.append(known if seen < known + _BEYOND_CHANCE * error else seen)
    return np.array(shares)


def support_warnings(names: Iterable[object], shares: Floats) -> Iterator[str]:
    for name, share in zip(names, shares, strict=True):
        if share:
            yield (
                f"The log has no support for {name} in about {100 * share:.2g}% of its units: it"
                " never or hardly ever made that choice there, or the propensities are wrong."
                f" The ranking allows for {name} doing anything in those."
            )


def treatments_as_policies(units: Units) -> Floats:
    """``unsupported_shares`` of always giving each treatment that has units."""
    chances, sizes = units.propensities, units.sizes
    if chances is None or np.isnan(chances).any():
        return np.zeros(sizes.size)
    agrees = ((units.treatment.codes == k).astype(np.int64) for k in range(sizes.size))
    shares: Floats = unsupported_shares(chances, agrees, int((sizes > 0).sum())) * (sizes > 0)
    return shares


def check_support(units: Units, shares: Floats) -> None:
    if units.factors is not None and shares.max() > _LEAST_GAP:
        raise RankrlError(
            f"{units.where}The log seems to have no support for"
            f" {units.treatment.names[shares.argmax()]} in {shares.max():.0%} of its units. With"
            f" {option('dose')} or {option('factorial')}, its bias would spread to the others."
            " Rank without that option.",
            options=["dose", "factorial", "propensity"],
        )


def log_warnings(units: Units) -> Iterator[str]:
    if units.propensities is not None:
        yield from weight_warnings(units.propensities, units.treatment)
