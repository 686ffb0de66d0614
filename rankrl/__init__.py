"""Which treatment is best, and which to try next, when each trial has several measurements."""

from pathlib import Path as _Path

from rankrl._data import example
from rankrl._errors import RankrlError
from rankrl._goals import AtLeast, AtMost, Deviation, Max, Min, Range, Target, Within
from rankrl._grouped import GroupedResult
from rankrl._rank import rank, rank_counts
from rankrl._result import Result
from rankrl._version import __version__

# In a checkout, envs, agents and experiments lie beside this folder and not inside it.
if not (_Path(__file__).parent / "envs").is_dir():
    __path__.append(str(_Path(__file__).parent.parent))

__all__ = [
    "AtLeast",
    "AtMost",
    "Deviation",
    "GroupedResult",
    "Max",
    "Min",
    "Range",
    "RankrlError",
    "Result",
    "Target",
    "Within",
    "__version__",
    "example",
    "rank",
    "rank_counts",
]
