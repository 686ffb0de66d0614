"""Compiled kernels. They take arrays and a random state, and know nothing of labels."""

from rankrl._kernels.calibration import CALIBRATION_ROWS, fill_likelihood
from rankrl._kernels.cells import Cells, add_products, sum_over_opponents
from rankrl._kernels.counting import (
    BLOCK_SHARE,
    BLOCK_TIES,
    BLOCK_TRIALS,
    BLOCK_WINS,
    BY_OPPONENTS,
    CENSORING,
    GROUP_LAYERS,
    PLACEMENTS,
    SELF_TRIALS,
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
from rankrl._kernels.priorities import (
    AHEAD,
    INVERSE,
    PLACE,
    REACHED,
    UNBEATEN,
    Running,
    Team,
    lead_of_unit,
    play_levels,
)
from rankrl._kernels.priors.exchangeable import ExchangeableState
from rankrl._kernels.priors.guided import FRAME_LAYERS, SPACE_ROWS, Guide, Space
from rankrl._kernels.priors.interface import ChainPrior
from rankrl._kernels.priors.paper import PaperState
from rankrl._kernels.priors.related import RelatedState
from rankrl._kernels.priors.scales import Scales
from rankrl._kernels.random import RandomState, random_state
from rankrl._kernels.running import BLOCK, LONGEST_SHORT_RUN, SCORES, SIZE, TREATMENT, count_unit
from rankrl._kernels.sampler import run_chain
from rankrl._kernels.state import COVARIANCE, JOINED, LARGEST_THETA, OWN, SPLIT, Chain, Likelihood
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
    "AHEAD",
    "BLOCK",
    "BLOCK_SHARE",
    "BLOCK_TIES",
    "BLOCK_TRIALS",
    "BLOCK_WINS",
    "BY_OPPONENTS",
    "CALIBRATION_ROWS",
    "CENSORING",
    "COVARIANCE",
    "FRAME_LAYERS",
    "GROUP_LAYERS",
    "INVERSE",
    "JOINED",
    "LARGEST_THETA",
    "LONGEST_SHORT_RUN",
    "OF_CENTRE",
    "OF_DEVIATION",
    "OF_MEAN",
    "OWN",
    "PLACE",
    "PLACEMENTS",
    "REACHED",
    "SCORES",
    "SELF_TRIALS",
    "SIZE",
    "SPACE_ROWS",
    "SPLIT",
    "SQUARES",
    "TREATMENT",
    "TRIALS",
    "UNBEATEN",
    "UNITS",
    "WINS",
    "Cells",
    "Chain",
    "ChainPrior",
    "Column",
    "Direct",
    "ExchangeableState",
    "Guide",
    "Likelihood",
    "PaperState",
    "RandomState",
    "Readout",
    "Recount",
    "RelatedState",
    "Running",
    "Scales",
    "Slots",
    "Space",
    "Sums",
    "Team",
    "add_prevailing",
    "add_products",
    "count_feature",
    "count_undominated",
    "count_unit",
    "draw_indexes",
    "fill_likelihood",
    "lead_of_unit",
    "play_levels",
    "random_state",
    "run_chain",
    "sum_over_opponents",
]
