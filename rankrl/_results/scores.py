"""Units as the model sees them."""

from dataclasses import replace

from rankrl._model import Scores, effective_weights
from rankrl._tables import Units


def scores_in(units: Units) -> Scores:
    block, size = None if units.block is None else units.block.codes, len(units.treatment.names)
    scores = Scores.of(units.goals, units.values, units.treatment.codes, size, block)
    if units.propensities is not None:
        weights = effective_weights(units.propensities, units.treatment.codes, size)
        scores = replace(scores, weights=weights)
    return (
        scores if units.covariates is None else replace(scores, covariates=units.covariates.values)
    )
