"""What the leader gains and gives up, in the user's units."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from rankrl._base import Floats, listing
from rankrl._goals import Goal, TimeGoal, levels_in
from rankrl._report.numbers import SURE, amount, percent
from rankrl._report.words import goal_words
from rankrl._results import (
    MEAN,
    MEDIAN,
    RATE,
    Ranking,
    typical_values,
    view_of,
)
from rankrl._tables import label_index, levels_of

_PROBABLY = 0.75
_VERDICTS = "gains", "probably gains", "probably loses", "loses"
_MOST_NAMED = 5


def rival_of(result: Ranking, control: Any) -> Any:
    """The control, or the runner-up if there is none or it leads."""
    if control is not None:
        control = result.treatments[view_of(result).treatment(control)]
    return next(x for x in (control, *result.ranking) if x is not None and x != result.best)


def has_figures(result: Ranking) -> bool:
    """Whether there are units for which the ranking speaks."""
    context = view_of(result).context
    return view_of(result).units is not None and (context is None or bool(context.units.any()))


def _scale(result: Ranking, column: Any) -> Sequence[Any] | None:
    return levels_of(column, {"levels": result.settings.get("levels")})


def typical_texts(result: Ranking, column: Any, goal: Goal) -> tuple[str, list[str]]:
    """What the figure is called, and each treatment's."""
    scale, context = _scale(result, column), view_of(result).context
    among = None if context is None else context.units
    kind, values, time = typical_values(view_of(result).measured, column, among, bool(scale))
    if kind in (MEAN, MEDIAN):
        known = values[values == values]
        spread = float(np.ptp(known)) if known.size else 0.0
        # Enough digits to show a hundredth of the spread
        digits = 2 + math.ceil(math.log10(np.abs(known).max() / spread)) if spread else 4
        digits = min(max(digits, 3), 12)
        return kind, [amount(x, scale, digits) if x == x else "–" for x in values]
    if kind == RATE:
        kind = f"rate of {scale[:2][-1]}" if scale else kind
    elif isinstance(goal, TimeGoal):
        kind = f"{'no event' if goal._longer else 'event'} by {amount(time, None, 4)}"
        values = values if goal._longer else 1 - values
    return kind, [f"{x:.1%}" if x == x else "–" for x in values]


def _verdict(chance: float) -> str:
    if 1 - _PROBABLY < chance < _PROBABLY:
        return "unclear"
    return _VERDICTS[(chance < SURE) + (chance < 0.5) + (chance <= 1 - SURE)]


def trade_off_words(result: Ranking, rival: Any) -> str:
    verdicts = list(map(_verdict, view_of(result).p_better(result.best, rival)))

    def named(verdict: str) -> str:
        pairs = zip(result.features, verdicts, strict=True)
        return listing((name for name, own in pairs if own == verdict), most=_MOST_NAMED)

    parts = [f"{x} on {named(x)}" for x in _VERDICTS if x in verdicts]
    if not parts:
        return f"{result.best} does not clearly differ from {rival} on any one feature."
    unclear = f" They do not clearly differ on {named('unclear')}." * ("unclear" in verdicts)
    return f"Against {rival}, {result.best} {'; '.join(parts)}.{unclear}"


def trade_off_table(result: Ranking, rival: Any) -> tuple[pd.DataFrame, Floats]:
    """A row for each feature, and under a Priority's one for each level; and the cells' shades."""
    places = [result.treatments.index(x) for x in (result.best, rival)]
    rows: list[tuple[str, str, list[str], float]] = []
    for feature, chance in zip(
        result.features, view_of(result).p_better(result.best, rival), strict=True
    ):
        levels = (
            levels_in(feature, view_of(result).measured.goals[feature])
            if has_figures(result)
            else {}
        )
        if nested := not levels or feature in view_of(result).priorities:
            rows.append((str(feature), "", ["", ""], chance))
        for column, goal in levels.items():
            kind, texts = typical_texts(result, column, goal)
            own = math.nan if nested else chance
            rows.append((f"{'· ' * nested}{column}", kind, [texts[k] for k in places], own))
    kinds = {kind for _, kind, _, _ in rows} - {""}
    common = kinds.pop() if kinds in ({MEAN}, {MEDIAN}, {RATE}) else None
    names = [f"{x}, {kind}" if kind and not common else x for x, kind, _, _ in rows]
    table = pd.DataFrame(
        [[*texts, percent(x) if x == x else ""] for _, _, texts, x in rows],
        label_index(names, f"{common} of" if common else "feature"),
        [str(result.best), str(rival), "P(better)"],
    )
    shades, first = np.array([[0, 0, 2 * x - 1] for *_, x in rows]), 2 * (not has_figures(result))
    return table.iloc[:, first:], shades[:, first:]


def goals_words(result: Ranking) -> str | None:
    goals: dict[Any, Goal] = result.settings.get("goals", {})
    parts = [
        f"{name}: {goal_words(goal, _scale(result, name))}"
        + f" (importance {goal.importance:g})" * (goal.importance not in (0, 1))
        + " (shown, but not counted)" * (goal.importance == 0)
        for name, goal in goals.items()
    ]
    return f"Goals. {'. '.join(parts)}." if parts else None


def figures_note(result: Ranking) -> str | None:
    """The unadjusted figures need not lean the way that the model does."""
    if (units := view_of(result).units) is None:
        return None
    parts = {"blocks": units.block, "covariates": units.covariates, "design": units.factors}
    if view_of(result).context is not None:
        parts = {"other contexts": units.block} if has_figures(result) else {}
    ignored = [name for name, part in parts.items() if part is not None]
    return (
        f"P(better) is the probability that {result.best} is the better."
        + f" It draws on the {listing(ignored)}, which the unadjusted figures ignore."
        * bool(ignored)
        + " The figures are weighted." * (units.propensities is not None and has_figures(result))
    )
