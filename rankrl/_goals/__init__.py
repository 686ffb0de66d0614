"""Goals: what makes one unit better than another."""

from rankrl._goals.reading import GoalsLike, Priority, as_goals, goal_table, levels_in
from rankrl._goals.scoring import (
    are_simple,
    importances_of,
    kinds_in,
    measurements_of,
    presence,
    scores_of,
    times_in,
    tolerances_of,
)
from rankrl._goals.simple import (
    AtLeast,
    AtMost,
    Compound,
    Deviation,
    Goal,
    Max,
    Min,
    Range,
    Target,
    Within,
)
from rankrl._goals.times import Survival, TimeGoal, TimeTo
