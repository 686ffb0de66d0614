"""What an agent has seen, as the units of an experiment."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rankrl._base import Floats, RankrlError, listing
from rankrl._goals import presence
from rankrl._kernels import BLOCK, PROPENSITY, TREATMENT
from rankrl._tables import Labels, Units
from rankrl.agents._problem import Problem
from rankrl.agents._treatments import Treatments


def units_of(
    log: Floats,
    problem: Problem,
    treatments: Treatments,
    blocks: Sequence[Any] | None,
    doubts: Sequence[str],
) -> Units:
    """They share no memory with the agent, which may go on while they are ranked."""
    labels, warnings = problem.labels, list(doubts)
    treatment, block = log[:, TREATMENT].astype(np.int64), log[:, BLOCK].astype(np.int64)
    values = log[:, problem.layout.first_value :].T
    by_feature = [
        set(np.unique(treatment[row]).tolist()) for row in presence(problem.goals, values)
    ]
    measured = set.intersection(*by_feature)
    if partly := sorted(set.union(*by_feature) - measured):
        warnings.append(
            f"Left out for having no value of some feature: {listing(labels[k] for k in partly)}."
        )
    ranked = measured if treatments.doses is None else measured.union(treatments.held)
    if len(ranked) > treatments.most:
        warnings.append(
            f"A ranking takes at most {treatments.most:,} treatments, so"
            f" {len(ranked.difference(treatments.held)):,} that are retired are left out."
        )
        ranked, measured = ranked & set(treatments.held), measured & set(treatments.held)
    if len(measured) < 2:
        raise RankrlError(
            "A ranking needs measured units of at least two treatments, on every feature."
        )
    absent = [labels[k] for k in treatments.held if k not in ranked and k not in partly]
    units = Units(
        problem.goals,
        Labels(tuple(labels), treatment),
        values,
        None if blocks is None else Labels(tuple(blocks), block),
        warnings=(*(f"{x} has no measured unit, and is left out." for x in absent), *warnings),
        factors=treatments.factors(sorted(ranked)),
        propensities=None if np.isnan(log[:, PROPENSITY]).all() else log[:, PROPENSITY],
    )
    return units.keep(np.isin(treatment, list(measured)))
