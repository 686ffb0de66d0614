"""``factorial=``."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import pytest

import rankrl
from helpers import QUICK, assert_mean, table
from rankrl import RankrlError
from rankrl.experiments._studies import designs

GOALS = {"x0": "max"}
ADDITIVE = np.add.outer([0, 0.5, 1.0], [0.6, 0, 0.3])


def crossed(effects, n):
    cells = list(product(["low", "mid", "top"], "xyz"))
    frame = table(np.ravel(effects), n, labels=list(range(9)))
    return frame.assign(a=[cells[k][0] for k in frame["t"]], b=[cells[k][1] for k in frame["t"]])


def test_a_level_is_the_mean_of_its_combinations():
    result = rankrl.rank(crossed(ADDITIVE, 30), ["a", "b"], GOALS, factorial=True, draws=500)
    means = result.draws.index.reshape(-1, 3, 3).mean(axis=1)
    levels = result.factor("b")
    np.testing.assert_allclose(levels["index"], means.mean(axis=0), atol=1e-3)
    np.testing.assert_allclose(
        levels["p_best"], np.bincount(means.argmax(axis=1), minlength=3) / 2000, atol=0.003
    )
    assert (levels["p_best"].idxmax(), result.factor("a")["p_best"].idxmax()) == ("x", "top")


def test_a_combination_that_was_not_run():
    frame = crossed(ADDITIVE, 100).query("t != 6")
    result = rankrl.rank(frame, ["a", "b"], GOALS, factorial=True, untried=[("top", "x")])
    assert result.best == "top / x"
    assert result.summary().loc["top / x", "n"] == 0
    by_name = rankrl.rank(frame, ["a", "b"], GOALS, factorial=True, untried="top/x")
    assert by_name.p_best.equals(result.p_best)
    # Listed or not, it counts in its levels: x would otherwise look worse for lacking "top".
    unlisted = rankrl.rank(frame, ["a", "b"], GOALS, factorial=True).factor("b")["index"]
    np.testing.assert_allclose(np.diff(unlisted), np.diff(result.factor("b")["index"]), atol=0.03)
    with pytest.raises(RankrlError, match="no level of 'a' called 'tpo'"):
        rankrl.rank(frame, ["a", "b"], GOALS, factorial=True, untried=[("tpo", "x")])


@pytest.mark.parametrize(
    ("effects", "n", "words"),
    [
        (ADDITIVE, 1500, "little sign"),
        (0 * ADDITIVE, 1500, "little sign"),
        (ADDITIVE + 1.5 * np.eye(3), 30, "The factors interact"),
        (ADDITIVE, 2, "do not settle whether"),
    ],
)
def test_interaction_is_put_in_words(effects, n, words):
    assert words in repr(rankrl.rank(crossed(effects, n), ["a", "b"], GOALS, factorial=True))


def test_without_the_option():
    result = rankrl.rank(crossed(ADDITIVE, 3), ["a", "b"], GOALS, **QUICK)
    assert sum("factorial=True" in note for note in result.notes) == 1
    for ask in partial(result.factor, "a"), result.interaction, result.dose_curve, result.best_dose:
        with pytest.raises(RankrlError, match="needs a ranking made with"):
            ask()


@pytest.mark.slow
def test_main_effects_are_shared():
    rows = pd.DataFrame(
        designs.factorial(seed, "4 × 5, slight interaction")[0] for seed in range(40)
    )
    assert rows["error"].mean() < 0.75 * rows["plain_error"].mean()  # It is 0.63 ± 0.04.
    assert_mean(rows["cover_90"], 0.9, slack=0.02)


@pytest.mark.parametrize(
    ("cells", "warns"), [([0, 4, 8], True), ([0, 1, 3, 4, 8], True), ([0, 1, 4, 5, 8], False)]
)
def test_factors_that_cannot_be_told_apart(cells, warns):
    frame = crossed(ADDITIVE, 5)
    result = rankrl.rank(frame[frame["t"].isin(cells)], ["a", "b"], GOALS, factorial=True)
    assert any("only tried together" in warning for warning in result.warnings) == warns
