"""One rule says which treatment is best, and one order follows from it."""

import ast

import numpy as np
import pandas as pd

import rankrl
from helpers import ROOT, table
from rankrl._report import answer, ranked_table


def rare_clicks():
    counts = {
        "unknown": (0, 24),
        "known": (11, 515),
        "b": (10, 500),
        "c": (10, 510),
        "d": (9, 480),
        "e": (8, 400),
        "f": (9, 450),
    }
    rows = [(arm, int(i < clicks)) for arm, (clicks, n) in counts.items() for i in range(n)]
    return pd.DataFrame(rows, columns=["t", "click"])


def test_the_least_known_is_not_recommended():
    result = rankrl.rank(rare_clicks(), "t", {"click": "max"})
    assert result.p_best.idxmax() == "unknown"
    assert result.best == result.summary()["index"].idxmax() != "unknown"
    assert f"{result.best} leads, and is the best with probability" in answer(result)
    assert f"{result.p_best[result.best]:.0%}" in answer(result)


def test_the_headline_the_table_and_the_charts_have_one_order():
    result = rankrl.rank(rare_clicks(), "t", {"click": "max"})
    by_index = tuple(result.summary()["index"].sort_values(ascending=False).index)
    assert result.ranking == tuple(ranked_table(result).index) == by_index
    labels = rankrl.plots.intervals(result).get_yticklabels()
    assert tuple(x.get_text() for x in labels) == by_index
    assert f"do not separate {result.best}," in answer(result)


def test_the_chart_of_groups_has_each_leader_on_top():
    days = [table(np.zeros(4), [3, 30, 30, 30], seed).assign(day=seed) for seed in range(8)]
    grouped = rankrl.rank(pd.concat(days), "t", {"x0": "max"}, by="day")
    ax = rankrl.plots.rank_paths(grouped)
    names = [text.get_text() for text in ax.get_legend().get_texts()]
    on_top = np.array([line.get_ydata() for line in ax.lines]).argmin(axis=0)
    assert [names[k] for k in on_top] == [result.best for result in grouped.values()]


def test_the_report_reads_no_private_member_of_a_result():
    for path in (ROOT / "rankrl/_report").glob("*.py"):
        nodes = [x for x in ast.walk(ast.parse(path.read_text())) if isinstance(x, ast.Attribute)]
        owners = {ast.unparse(x.value) for x in nodes if x.attr.startswith("_")}
        assert owners <= {"self", "goal"}, path
