"""Numbers read off the draws, and reasons to doubt them. No wording of answers, no figures."""

from rankrl._results.allocation import apportion, best_shares, bounded, top_two_shares
from rankrl._results.checks import (
    check_connected,
    check_units,
    missingness_warnings,
    separation_warnings,
)
from rankrl._results.diagnostics import r_hat_and_ess
from rankrl._results.groups import Rankings
from rankrl._results.ranking import Ranking, position_of
from rankrl._results.tukey import letters

__all__ = [
    "Ranking",
    "Rankings",
    "apportion",
    "best_shares",
    "bounded",
    "check_connected",
    "check_units",
    "letters",
    "missingness_warnings",
    "position_of",
    "r_hat_and_ess",
    "separation_warnings",
    "top_two_shares",
]
