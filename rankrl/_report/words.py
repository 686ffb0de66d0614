"""A result in plain words, for the terminal, the notebook and the report alike."""

import re
from collections import Counter

import pandas as pd

from rankrl._base import counted, listing
from rankrl._results import Ranking, Rankings

SURE = 0.95
HEADINGS = {
    "p_best": "P(best)",
    "p_pareto": "P(Pareto)",
    "mean_rank": "mean rank",
    "low": "5%",
    "high": "95%",
    "win_share": "win share",
    "r_hat": "R-hat",
    "ess_bulk": "bulk ESS",
    "ess_tail": "tail ESS",
}

_CHANCES = ("p_best", "p_pareto")
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def percent(probability: float) -> str:
    """Never 0% or 100%, which no number of draws can show."""
    if probability < 0.001:
        return "<0.1%"
    if probability > 0.999:
        return ">99.9%"
    return f"{probability:.1%}" if not 0.01 <= probability <= 0.99 else f"{probability:.0%}"


def printable(text: object) -> str:
    """With control characters spelled out: a terminal would obey them, and SVG forbids them."""
    return _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), str(text))


def cell_texts(frame: pd.DataFrame, chances: bool = False) -> tuple[list[str], list[list[str]]]:
    """A table's header and rows as text. With ``chances``, every number is a probability."""

    def text(column: object, value: object) -> str:
        if not isinstance(value, float) or column == "best":
            return "" if value is None else printable(value)
        if value != value:
            return ""
        return percent(value) if chances or column in _CHANCES else f"{value:z.2f}"

    levels = frame.index.nlevels
    rows = [
        [*map(printable, label if levels > 1 else [label]), *map(text, frame.columns, row)]
        for label, *row in frame.itertuples(name=None)
    ]
    return [printable("" if x is None else x) for x in (*frame.index.names, *frame.columns)], rows


def grouped_answer(grouped: Rankings[Ranking]) -> str:
    leads = Counter(result.best for result in grouped.values())
    sure = sum(result.p_best.max() >= SURE for result in grouped.values())
    leaders = listing(f"{name} in {count}" for name, count in leads.most_common())
    return (
        f"Of {counted(len(grouped), 'group')}, the likeliest best is {leaders}."
        f" The data name a winner, at {SURE:.0%} or more, in {sure}."
    )


def would_it_change(result: Ranking) -> str | None:
    table = result.sensitivity()
    if table.empty:
        return None
    changes = [
        f"{row['best']} leads with {row['feature']} "
        + ("left out" if row["change"] == "left out" else f"{row['change']} in importance")
        for row in table[table["changed"]].reset_index().to_dict("records")
    ]
    if not changes:
        return f"{result.best} stays ahead with any one feature left out, halved or doubled."
    return f"The lead depends on the goals: {listing(changes, most=4)}."


def answer(result: Ranking) -> str:
    chances = result.p_best.sort_values(ascending=False, kind="stable")
    lead = percent(chances.iloc[0])
    if chances.iloc[0] >= SURE:
        return f"{result.best} is the best treatment, with probability {lead}."
    contenders = chances.index[: int((chances.cumsum() < SURE).sum()) + 1]
    return (
        f"The data do not separate {listing(contenders)}."
        f" {result.best} is the likeliest to be best, with probability {lead}."
    )


def likeliest_order(result: Ranking) -> str:
    order = [str(name) for name in result.map_ranking]
    shown = " > ".join(order if len(order) <= 12 else [*order[:10], "…"])
    if result.map_settled:
        return (
            f"The likeliest order is {shown}, with probability {percent(result.map_probability)}."
        )
    return (
        f"The draws cannot settle the likeliest order. The most frequent is {shown}, in"
        f" {percent(result.map_probability)} of them. Go by the mean rank."
    )


def ranking_text(result: Ranking) -> str:
    table = result._ranked_summary().to_string(
        float_format="{:.2f}".format, formatters={"p_best": percent}, max_rows=30
    )
    warnings = [f"Warning: {warning}" for warning in result.warnings]
    return "\n".join([answer(result), table, *result.notes, *warnings])


def grouped_text(grouped: Rankings[Ranking]) -> str:
    answers = [f"{group}: {answer(result)}" for group, result in grouped.items()]
    warnings = [f"Warning: {warning}" for warning in grouped.warnings]
    return "\n".join([*answers, *grouped.notes, *warnings])
