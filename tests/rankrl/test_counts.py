import json
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import rankrl
from helpers import QUICK, brute_force, table
from rankrl._goals.reading import as_goals
from rankrl._goals.scoring import scores_of
from rankrl._model import comparisons, count_wins, sorting
from rankrl._model.counts import Scores
from rankrl._model.model import Model
from rankrl._model.posterior import Posterior

values = st.one_of(st.integers(-8, 8).map(lambda x: x / 4), st.just(np.nan))
units = st.lists(
    st.tuples(values, values, st.integers(0, 3), st.integers(0, 2)), min_size=1, max_size=30
)


@given(units, st.sampled_from([0, 0.25, 0.6, 5]), st.booleans())
def test_counts_equal_brute_force(rows, tolerance, blocked):
    *scores, treatment, block = map(np.array, zip(*rows, strict=True))
    block = block if blocked else None
    tally = count_wins(Scores(np.array(scores), np.array([tolerance, 0]), treatment, 4, block))
    for j, margin in enumerate([tolerance, 0]):
        wins, trials = brute_force(scores[j], treatment, 4, margin, block)
        assert np.array_equal(tally.wins[j], wins)
        assert np.array_equal(tally.trials[j], trials)


@pytest.mark.parametrize(
    ("goal", "deviations"),
    [
        ("max", [8, 4, 3, 2, 0]),
        ("min", [0, 4, 5, 6, 8]),
        (rankrl.Target(6), [5, 1, 0, 1, 3]),
        (rankrl.Range(5, 8), [5.5, 1.5, 0.5, 0.5, 2.5]),
        (rankrl.Within(5, 7), [4, 0, 0, 0, 2]),
        (rankrl.AtLeast(6), [5, 1, 0, 0, 0]),
        (rankrl.Within(6, 1e30), [5, 1, 0, 0, 0]),
        (rankrl.AtMost(6), [0, 0, 0, 1, 3]),
        (rankrl.Deviation(lambda x: (x - 5) ** 2), [16, 0, 1, 4, 16]),
        (rankrl.Deviation(lambda x: max(0, 7 - x)), [6, 2, 1, 0, 0]),
        ({"within": [5, 7], "importance": 2}, [4, 0, 0, 0, 2]),
    ],
)
def test_goals(goal, deviations):
    scores = scores_of(as_goals({"x": goal}), np.array([[1, 5, 6, 7, 9, np.nan]]))[0]
    assert np.isnan(scores[-1])
    assert np.array_equal(scores[0] - scores[:-1], np.subtract(deviations, deviations[0]))


@pytest.mark.parametrize(
    ("goal", "pair"),
    [
        (rankrl.Target(0.2), [0.1, 0.3]),
        (rankrl.Range(0.1, 0.7), [0.3, 0.5]),
        (rankrl.Max(tolerance=0.1), [1.0, 1.1]),
    ],
)
def test_decimals_that_tie_on_paper_tie(goal, pair):
    result = rankrl.rank(pd.DataFrame({"t": ["a", "b"], "x": pair}), "t", {"x": goal}, **QUICK)
    assert result.counts.wins[0, 0, 1] == 0.5


def test_effective_trials_are_the_information_of_kruskal_wallis():
    """Near the null, the score test of the calibrated likelihood is SciPy's statistic."""
    frame = table([0, 0.1, 0.2, 0.1], [300, 500, 400, 200]).round(0)
    groups = [part.to_numpy() for _, part in frame.groupby("t")["x0"]]
    scores = Scores(frame[["x0"]].to_numpy().T.copy(), np.zeros(1), pd.factorize(frame["t"])[0], 4)
    likelihood = Posterior.of(scores, Model()).likelihood
    trials = likelihood.trials[0]
    score = likelihood.won[0] - trials.sum(axis=1) / 2
    statistic = score @ np.linalg.pinv((np.diag(trials.sum(axis=1)) - trials) / 4) @ score
    assert statistic == pytest.approx(stats.kruskal(*groups).statistic, rel=0.05)


def published(external, test):
    return next(
        x
        for x in json.loads((external / "published/expected.json").read_text())
        if test in x["test"]
    )


def test_the_wilcoxon_statistic(external):
    result = rankrl.rank(external / "published/airquality.csv", "Month", {"Ozone": "max"}, **QUICK)
    may, august = result.treatments.index(5), result.treatments.index(8)
    assert result.counts.wins[0, may, august] == published(external, "Wilcoxon")["W"]


def test_the_net_benefit(external):
    counts = rankrl.rank(
        external / "published/veteran.csv", "trt", {"karno": "max"}, **QUICK
    ).counts
    benefit = (counts.wins[0, 1, 0] - counts.wins[0, 0, 1]) / counts.trials[0, 0, 1]
    assert benefit == pytest.approx(published(external, "Net benefit")["net_benefit"], abs=1e-8)


def test_published_bradley_terry_fits(external):
    cited = pd.read_csv(external / "published/citations.csv", index_col=0)
    index = rankrl.rank_counts(cited, treatments=cited.index).summary()["index"]
    for journal, expected in published(external, "Biometrika")["coef"].items():
        assert index[journal] - index["Biometrika"] == pytest.approx(expected, abs=0.05)

    games = pd.read_csv(external / "published/baseball.csv")
    home = games.pivot_table("home.wins", "home.team", "away.team", fill_value=0)
    away = games.pivot_table("away.wins", "away.team", "home.team", fill_value=0)
    index = rankrl.rank_counts(home + away, treatments=home.index, draws=20_000).summary()["index"]
    leads = np.sort(index.drop("Baltimore") - index["Baltimore"])
    np.testing.assert_allclose(leads, published(external, "Baltimore")["sorted_coef"], atol=0.05)


@pytest.mark.parametrize(
    ("file", "treatment", "feature", "block"),
    [("PlantGrowth", "group", "weight", None), ("warpbreaks", "tension", "breaks", "wool")],
)
def test_tukeys_p_values_equal_rs(external, file, treatment, feature, block):
    result = rankrl.rank(
        external / f"published/{file}.csv", treatment, {feature: "max"}, block=block, **QUICK
    )
    for pair, expected in published(external, f"{feature}~")["p"].items():
        assert result.tukey(feature).loc[*pair.split("-")] == pytest.approx(expected, abs=1e-6)


@given(st.lists(st.floats() | st.integers(0, 99).map(lambda x: 1 + x * 2.0**-52), max_size=60))
def test_scores_are_put_in_order_to_their_last_bit(scores):
    row = np.array(scores, dtype=float)
    with mock.patch.object(sorting, "_FEWEST", 0):
        order, ordered = sorting.in_order(row)
    assert sorted(order) == np.flatnonzero(~np.isnan(row)).tolist()
    assert ordered.tolist() == row[order].tolist() == sorted(x for x in scores if x == x)


@pytest.mark.parametrize("blocked", [False, True])
def test_a_long_table_is_counted_alike_on_any_number_of_threads(blocked, monkeypatch):
    random, size = np.random.default_rng(0), comparisons._UNITS_FOR_THREADS
    values = random.normal(size=(3, size))
    values[1], values[2, ::7] = values[1].round(1), np.nan
    treatment, block = random.integers(4, size=(2, size))
    scores, found = Scores(values, np.zeros(3), treatment, 4, block if blocked else None), []
    for threads in "1", "2":
        monkeypatch.setenv("NUMBA_NUM_THREADS", threads)
        placements = np.zeros(values.shape)
        found.append([*(tally := count_wins(scores, placements)).sums, placements])
    assert all(map(np.array_equal, *found))
    parts = [block == b for b in range(4)] if blocked else [True]
    for row, wins in zip(values, tally.wins, strict=True):
        pairs = [[row[(treatment == k) & own & (row == row)] for k in (0, 1)] for own in parts]
        assert wins[0, 1] == sum(stats.mannwhitneyu(*pair).statistic for pair in pairs)
