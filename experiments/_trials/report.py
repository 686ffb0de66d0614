"""The report on a simulated design."""

from dataclasses import asdict
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from rankrl._base import toml_lines
from rankrl._report import Page
from rankrl.experiments._trials.design import Design

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MEASURES = {
    "false_winner_rate": "Names a winner when all arms are alike",
    "p_superiority": "Stops with a winner",
    "p_equivalence": "Stops for equivalence",
    "p_futility": "Stops for futility",
    "p_max_units": "Ends without a decision",
    "p_correct": "Picks the best arm",
    "p_wrong_winner": "Names a winner that is not the best",
    "share_on_best": "Share of units on the best arm",
    "mean_units": "Units: mean",
    "units_q10": "Units: 10th percentile",
    "units_q50": "Units: median",
    "units_q90": "Units: 90th percentile",
}


def headline(table: pd.DataFrame, replications: int) -> str:
    own, equal = table["design"], table["equal"]
    picks = f" It picks the best arm in {own['p_correct']:.1%}." if "p_correct" in own else ""
    return (
        f"The design names a winner in {own['p_superiority']:.1%} of {replications:,}"
        f" simulated trials, and in {own['false_winner_rate']:.1%} when all arms are alike.{picks}"
        f" It uses {own['mean_units']:.0f} units on average, against {equal['mean_units']:.0f}"
        " with equal allocation."
    )


def readable(table: pd.DataFrame) -> pd.DataFrame:
    """``Simulation.table()`` in words, with each error beside its estimate."""
    rows = {}
    for measure, (own, own_error, equal, equal_error) in zip(
        table.index, table.to_numpy(), strict=True
    ):
        kind, _, label = measure.removesuffix("]").partition("[")
        name = _MEASURES.get(kind) or f"{'Picks' if kind == 'p_pick' else 'Mean of'} {label}"
        form = "{:.1f} ± {:.1f}" if name.startswith("Units") else "{:.1%} ± {:.1%}"
        form = "{:.4g} ± {:.2g}" if kind == "mean" else form
        rows[name] = form.format(own, own_error), form.format(equal, equal_error)
    return pd.DataFrame(rows, index=["this design", "equal allocation"]).T


def _over_time(table: pd.DataFrame, title: str, ax: "Axes") -> None:
    from matplotlib.ticker import PercentFormatter

    from rankrl._report import drawing

    shown = sorted(np.argsort(-table.mean().to_numpy())[:16].tolist())
    lines = [
        ax.plot(table.index, table.iloc[:, k], marker=".", **drawing.line_style(i))[0]
        for i, k in enumerate(shown)
    ]
    drawing.axes(ax, 0, 0).set(xlabel="Units enrolled", ylim=(0, 1.02))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    drawing.legend(
        ax, lines, drawing.short(table.columns[shown]), loc="upper left", bbox_to_anchor=(1, 1)
    )
    drawing.title(ax, title)


def trial_page(
    table: pd.DataFrame, course: pd.DataFrame, design: Design, replications: int, seed: int
) -> str:
    """``table`` and ``course`` are a simulation's ``table()`` and ``over_time()``."""
    page = Page()
    page.add("answer", headline(table, replications))
    page.table(readable(table))
    alike = (
        "the control's outcomes" if design.control is not None else "a mix of all arms' outcomes"
    )
    merit = "mean index" if design.dose else "P(best)"
    page.add(
        "note",
        "± is one Monte Carlo standard error. Equal allocation keeps the same rules and thresholds,"
        f" so its false-winner rate may differ. When all arms are alike, each has {alike}. A trial"
        f" that names no winner picks the arm with the highest {merit}.",
    )
    page.add("heading", "Over time")
    for part, title in (
        ("allocation", "Share of each batch, in the trials still running"),
        ("p_best", "Mean P(best); a trial that has stopped keeps its last"),
    ):
        page.plot(partial(_over_time, course.xs(part, axis=1), title), title, 3.4)  # type: ignore[arg-type]
    page.add("heading", "To repeat this")
    top = toml_lines({"replications": replications, "seed": seed})
    rules = {**asdict(design), "superiority": design.superiority or 1.0}  # 1 never stops.
    page.code(f"{top}\n[design]\n{toml_lines(rules)}")
    return page.html("A simulated adaptive trial")
