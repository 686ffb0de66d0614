"""Units as the model sees them."""

from dataclasses import replace

from rankrl._model import Scores, effective_weights
from rankrl._results.design import covariates_of
from rankrl._tables import Units


def scores_in(units: Units) -> Scores:
    """Without random terms, which have to be checked first."""
    block, size = None if units.block is None else units.block.codes, len(units.treatment.names)
    scores = Scores.of(units.goals, units.values, units.treatment.codes, size, block)
    if units.propensities is not None:
        weights = effective_weights(units.propensities, units.treatment.codes, size)
        scores = replace(scores, weights=weights)
    return replace(scores, covariates=covariates_of(units, ranked=True))
