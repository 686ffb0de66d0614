"""Units' scores → counts → likelihood → prior → draws. Arrays only: no pandas, no labels."""

from rankrl._model.balance import bradley_terry
from rankrl._model.chains import Sampling, warming
from rankrl._model.counts import Scores, Tally, count_wins, tally_of_wins
from rankrl._model.model import Model
from rankrl._model.posterior import Draws, Posterior

__all__ = [
    "Draws",
    "Model",
    "Posterior",
    "Sampling",
    "Scores",
    "Tally",
    "bradley_terry",
    "count_wins",
    "tally_of_wins",
    "warming",
]
