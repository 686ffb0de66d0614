"""Compiled kernels. They take arrays and a random state, and know nothing of labels."""

from rankrl._kernels.calibration import CALIBRATION_ROWS, fill_likelihood
from rankrl._kernels.counting import (
    BLOCK_TIES,
    BLOCK_TRIALS,
    BLOCK_WINS,
    PLACEMENTS,
    SQUARES,
    TRIALS,
    UNITS,
    WINS,
    Column,
    Slots,
    Sums,
    count_feature,
)
from rankrl._kernels.jit import Direct
from rankrl._kernels.priors.exchangeable import ExchangeableState
from rankrl._kernels.priors.interface import ChainPrior
from rankrl._kernels.priors.paper import PaperState
from rankrl._kernels.random import random_state
from rankrl._kernels.running import BLOCK, LONGEST_SHORT_RUN, SCORES, SIZE, TREATMENT, count_unit
from rankrl._kernels.sampler import run_chain
from rankrl._kernels.state import LARGEST_THETA, Chain, Likelihood
from rankrl._kernels.summaries import add_prevailing, count_undominated
from rankrl._kernels.thompson import (
    OF_CENTRE,
    OF_DEVIATION,
    OF_MEAN,
    Readout,
    Recount,
    draw_indexes,
)

__all__ = [
    "BLOCK",
    "BLOCK_TIES",
    "BLOCK_TRIALS",
    "BLOCK_WINS",
    "CALIBRATION_ROWS",
    "LARGEST_THETA",
    "LONGEST_SHORT_RUN",
    "OF_CENTRE",
    "OF_DEVIATION",
    "OF_MEAN",
    "PLACEMENTS",
    "SCORES",
    "SIZE",
    "SQUARES",
    "TREATMENT",
    "TRIALS",
    "UNITS",
    "WINS",
    "Chain",
    "ChainPrior",
    "Column",
    "Direct",
    "ExchangeableState",
    "Likelihood",
    "PaperState",
    "Readout",
    "Recount",
    "Slots",
    "Sums",
    "add_prevailing",
    "count_feature",
    "count_undominated",
    "count_unit",
    "draw_indexes",
    "fill_likelihood",
    "random_state",
    "run_chain",
]
