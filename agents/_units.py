"""What an agent has seen, as the units of an experiment."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rankrl._analysis import Analysis
from rankrl._base import Floats, RankrlError, listing
from rankrl._goals import presence
from rankrl._kernels import BLOCK, PROPENSITY, SCORES, TREATMENT, random_state
from rankrl._model import Draws, count_wins, design_of
from rankrl._result import Result
from rankrl._results import scores_in
from rankrl._tables import Labels, Units
from rankrl.agents._problem import Problem
from rankrl.agents._regressing import regression_of
from rankrl.agents._sharing import SharingContexts
from rankrl.agents._treatments import Treatments

_MOST_IN_CONTEXT = 100  # Retired treatments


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


def ranking_in_context(
    contexts: SharingContexts,
    context: Any,
    problem: Problem,
    treatments: Treatments,
    doubts: Sequence[str],
) -> Callable[[Analysis], Result]:
    """Takes what it needs now, so that the ranking can be made while the agent goes on."""
    log, categorical, width = (
        contexts.regressor.all_units(),
        contexts.categorical,
        problem.layout.width,
    )
    values = None if context is None else contexts.read(context)[0]
    measured = (
        np.unique(log[~np.isnan(log[:, SCORES:width]).all(axis=1), TREATMENT]).astype(int).tolist()
    )
    if len(measured) < 2:
        raise RankrlError("A ranking needs measured units of at least two treatments.")
    members, held = sorted({*measured, *treatments.active}), list(treatments.held)
    warnings = list(doubts)
    if len(members) > _MOST_IN_CONTEXT + len(held):
        warnings.append(
            f"{len(set(members) - set(held)):,} treatments that are long retired are left out."
        )
        members = held
    labels = tuple(problem.labels[k] for k in members)
    sites = tuple(contexts.variables.categories[0]) if contexts.mode == "related" else None

    def ranked(analysis: Analysis) -> Result:
        regression, sampling = (
            regression_of(log, members, problem, categorical)[0],
            analysis.sampling,
        )
        row = (
            regression.typical
            if values is None
            else design_of(regression.coding, np.array([values]))[0]
        )
        shape = sampling.chains, sampling.draws or 2000
        theta = regression.draws(row, math.prod(shape), random_state(sampling.stream()))
        draws = Draws.anchored(theta.reshape(*shape, *theta.shape[1:]), problem.importances)
        own = log[np.isin(log[:, TREATMENT], members)]
        whom = "the agent's units on average" if context is None else "this context"
        how = (
            "are for all units, within contexts"
            if sites
            else "ignore the context, and so may mislead"
        )
        units = Units(
            problem.goals,
            Labels(labels, np.searchsorted(members, own[:, TREATMENT])),
            own[:, problem.layout.first_value : width].T,
            Labels(sites, own[:, width].astype(np.int64)) if sites else None,
            notes=(f"The ranking is for {whom}. The win shares and other plain counts {how}.",),
            propensities=None if np.isnan(own[:, PROPENSITY]).all() else own[:, PROPENSITY],
        )
        settings = {**analysis.settings(draws), "goals": dict(problem.goals)}
        tally = count_wins(scores_in(units))
        return Result(
            labels,
            tuple(problem.goals),
            problem.importances,
            draws,
            tally,
            units,
            warnings,
            settings,
        )

    return ranked
