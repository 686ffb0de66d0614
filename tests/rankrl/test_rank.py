import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import signal, special, stats

import rankrl
from helpers import EELWORM_GOALS, QUICK, ROOT, maximise, table
from rankrl import RankrlError
from rankrl._model.diagnostics import convergence_warning, plainly_converged, r_hat_and_ess
from rankrl._report.groups import tukey_letters
from rankrl._results.tukey import studentized_range_tail

MODELS = ["calibrated", "paper"]
HALF = pytest.approx(0.5, abs=0.04)  # About four Monte Carlo errors

FRAME = table([[0, 0, 1], [1, 0.5, 0], [0.5, 1.5, 0.5], [-1, 0, 0]])
GOALS = {"x0": rankrl.Max(importance=2), "x1": "max", "x2": "min"}


@pytest.fixture(scope="module")
def result():
    return rankrl.rank(FRAME, "t", GOALS)


def trade_off(gap):
    base = np.arange(10.0)
    return pd.DataFrame(
        {"t": np.repeat(["a", "b"], 10), "x0": [*base + gap, *base], "x1": [*base, *base + gap]}
    )


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("seed", range(5))
def test_symmetric_data_gives_a_half(model, seed):
    ties = pd.DataFrame({"t": np.repeat(["a", "b"], 9), "x0": [1, 1, 2] * 6, "x1": 3})
    for frame in ties, trade_off(5.5), trade_off(100):
        assert rankrl.rank(frame, "t", maximise(frame), model=model, seed=seed).p_best["a"] == HALF


@pytest.mark.parametrize("model", MODELS)
def test_importance_tips_an_even_trade_off(model):
    goals = {"x0": "max", "x1": rankrl.Max(importance=3)}
    assert rankrl.rank(trade_off(5.5), "t", goals, model=model).p_best["b"] > 0.85


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("block", [None, "block"])
def test_row_order_and_increasing_transforms_change_nothing(model, block):
    plots = rankrl.example("eelworms")
    changed = plots.assign(grain=np.exp(plots["grain"]), final=plots["final"] ** 3 / 7)
    first, second = (
        rankrl.rank(frame, "fumigant", EELWORM_GOALS, block=block, model=model, **QUICK)
        for frame in (plots, changed.sample(frac=1, random_state=0))
    )
    assert np.array_equal(first.draws.index, second.draws.index)


@pytest.mark.parametrize("model", MODELS)
def test_tiny_groups_give_sensible_answers(model):
    def rank(x, labels="ab"):
        frame = pd.DataFrame({"t": list(labels), "x": x})
        found = rankrl.rank(frame, "t", {"x": "max"}, model=model)
        assert np.isfinite(found.summary()).all(axis=None)
        assert np.isfinite(found.weights).all(axis=None)
        return found

    assert 0.55 < rank([2, 1]).p_best["a"] < 0.95
    assert rank([1] * 6, "aaabbb").p_best["a"] == HALF
    separated = rank(range(200), "a" * 100 + "b" * 100)
    assert separated.p_best["b"] > 0.999
    assert "'x' separates" in separated.notes[-1]


def test_a_tolerance_stops_a_small_cost_from_overruling():
    frame = table([[1, 1, 1], [0, 0, 0]], 10).assign(cost=np.repeat([102, 100], 10))
    goals = maximise(frame) | {"cost": rankrl.Min(tolerance=5)}
    result = rankrl.rank(frame, "t", goals)
    assert result.p_best["T0"] > 0.95
    assert not result.warnings
    strict = rankrl.rank(frame, "t", goals | {"cost": "min"})
    assert strict.best == "T1"
    assert "'cost' separates" in strict.warnings[0]


def test_importance_zero_shows_a_feature_without_counting_it():
    result = rankrl.rank(trade_off(5.5), "t", {"x0": "max", "x1": rankrl.Max(importance=0)})
    assert result.p_best["a"] > 0.98
    assert result.summary("x1")["p_best"]["b"] > 0.98
    assert result.p_pareto["b"] < 0.02


def test_the_summaries_follow_from_the_draws(result):
    assert result.draws.sub_index.shape == (4, 2000, 4, 3)
    np.testing.assert_allclose(result.draws.index, result.draws.sub_index @ [1.5, 0.75, 0.75])
    index, theta = result.draws.index.reshape(-1, 4), result.draws.sub_index.reshape(-1, 4, 3)
    ranks, names = stats.rankdata(-index, axis=1), np.array(result.treatments)
    np.testing.assert_allclose(result.p_best, (ranks == 1).mean(axis=0))
    np.testing.assert_allclose(result.rank_probabilities()[3], (ranks == 3).mean(axis=0))
    assert result.ranking == tuple(names[ranks.mean(axis=0).argsort()])
    orders = pd.Series(map(tuple, names[ranks.argsort(axis=1)].tolist())).value_counts(
        normalize=True
    )
    assert (result.map_ranking, result.map_probability) == (orders.index[0], orders.iloc[0])
    assert result.rankings(3)["probability"].tolist() == orders.iloc[:3].tolist()

    expected = special.expit(theta[:, :, None, 1] - theta[:, None, :, 1]).mean(axis=0)
    np.testing.assert_allclose(result.prevailing("x1"), expected)
    dominated = (theta[:, :, None] < theta[:, None]).all(axis=3).any(axis=2)
    np.testing.assert_allclose(result.p_pareto, 1 - dominated.mean(axis=0))
    np.testing.assert_allclose(result.weights.sum(axis=1), 1)
    better = result.against("T0")
    assert better.loc["T2", "overall"] == (index[:, 2] > index[:, 0]).mean()
    assert better.loc["T1", "x2"] == (theta[:, 1, 2] > theta[:, 0, 2]).mean()


def test_sensitivity_is_what_ranking_again_gives(result):
    for change, importance in ("left out", 0), ("halved", 1), ("doubled", 4):
        again = rankrl.rank(FRAME, "t", GOALS | {"x0": rankrl.Max(importance=importance)})
        row = result.sensitivity().loc["x0", change]
        assert (row["best"], row["p_best"]) == (again.best, again.p_best.max())


def test_allocation(result):
    gain, find = result.allocate(24), result.allocate(24, "find")
    assert gain.sum() == find.sum() == 24
    assert np.abs(gain - 24 * result.p_best).max() < 1
    sure = rankrl.rank(table([0, 1, 3, -2], 200), "t", {"x0": "max"})
    assert sure.allocate(10).tolist() == [0, 0, 10, 0]
    assert sure.allocate(10, "find").tolist() == [0, 5, 5, 0]


def test_many_treatments_leave_the_map_unsettled(result):
    many = rankrl.rank(table(np.zeros(25), 3), "t", {"x0": "max"}, **QUICK)
    assert result.map_settled
    assert not many.map_settled


def test_short_chains_get_a_warning(result):
    assert not result.warnings
    assert "R-hat" in rankrl.rank(FRAME, "t", GOALS, draws=20).warnings[-1]


def test_the_quick_screen_passes_only_good_chains():
    noise = np.random.default_rng(0).normal(size=(4, 2000, 3))
    apart = noise + np.arange(4)[:, None, None] * [0.2, 0, 0]
    slow = signal.lfilter([1], [1, -0.95], noise, axis=1)
    for index, good in (noise, True), (apart, False), (slow, False):
        found = r_hat_and_ess(index)
        assert (convergence_warning(found["r_hat"], found["ess_bulk"]) is None) == good
        assert plainly_converged(index) == good


def test_labels_keep_their_type_and_natural_order():
    def order(labels):
        frame = pd.DataFrame({"t": labels, "x": range(3)})
        return rankrl.rank(frame, "t", {"x": "max"}, **QUICK).treatments

    assert [(x, type(x)) for x in order([800, 20, 120])] == [(20, int), (120, int), (800, int)]
    assert order(["N120", "N800", "N20"]) == ("N20", "N120", "N800")
    levels = ["low", "unused", "mid", "high"]
    assert order(pd.Categorical(["high", "low", "mid"], levels)) == ("low", "mid", "high")


def test_results_do_not_depend_on_threads(monkeypatch):
    frame, draws = table(np.zeros((30, 3))), []
    for threads in "1", "3":
        monkeypatch.setenv("NUMBA_NUM_THREADS", threads)
        draws.append(rankrl.rank(frame, "t", maximise(frame), draws=300).draws.index)
    assert np.array_equal(*draws)
    assert not np.array_equal(
        draws[0], rankrl.rank(frame, "t", maximise(frame), draws=300, seed=1).draws.index
    )


@pytest.mark.slow
@pytest.mark.versions
def test_it_runs_on_a_generic_cpu_with_nowhere_to_cache(result):
    code = (
        "import numba.core.caching as c; c.CacheImpl._locator_classes = []\n"
        "import rankrl, helpers\n"
        "frame = helpers.table([[0, 0, 1], [1, 0.5, 0], [0.5, 1.5, 0.5], [-1, 0, 0]])\n"
        "goals = {'x0': rankrl.Max(importance=2), 'x1': 'max', 'x2': 'min'}\n"
        "print(rankrl.rank(frame, 't', goals).p_best.max())\n"
        "print(type(rankrl._kernels.sampler.run_chain._cache).__name__)"
    )
    variables = os.environ | {
        "NUMBA_CPU_NAME": "generic",
        "PYTHONPATH": str(ROOT / "tests/support"),
    }
    output = subprocess.check_output(
        [sys.executable, "-c", code], env=variables, cwd=ROOT, text=True
    )
    chance, cache = output.split()
    assert float(chance) == pytest.approx(result.p_best.max(), abs=0.03)
    assert cache == "NullCache"


@pytest.mark.parametrize(("size", "freedom"), [(2, 1), (3, 4), (9, 27), (60, 200), (5, 50_000)])
def test_the_studentized_range_agrees_with_scipy(size, freedom):
    ranges = np.array([0, 0.5, 2, 3.5, 5, 7])
    expected = stats.studentized_range.sf(ranges, size, freedom)
    for times in 1, 400:  # Many are interpolated.
        found = studentized_range_tail(np.tile(ranges, times), size, freedom)[:6]
        np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-9)


def test_tukey_agrees_with_scipy():
    frame = table(np.linspace(0, 3, 9), [3, 4, 5] * 3)
    expected = stats.tukey_hsd(*(part for _, part in frame.groupby("t")["x0"])).pvalue
    found = rankrl.rank(frame, "t", {"x0": "max"}, **QUICK).tukey("x0").to_numpy()
    np.testing.assert_allclose(np.nan_to_num(found, nan=1), expected, atol=3e-4)
    marks = tukey_letters(found, list(range(9)))
    assert [[bool(set(a) & set(b)) for a in marks] for b in marks] == (expected >= 0.05).tolist()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"goals": {"x_1": "max"}}, "no column 'x_1'. Did you mean 'x1'"),
        ({"data": FRAME.assign(t="only")}, "at least two treatments"),
        ({"data": FRAME.iloc[:0]}, "no rows"),
        ({"data": FRAME.assign(x0=[1.0] * 7 + ["wet"] * 33)}, "row 7, column 'x0': 'wet' is text"),
        ({"data": FRAME.assign(x1=[1] * 39 + [np.inf])}, "row 39, column 'x1'.*infinite"),
        (
            {"data": FRAME.assign(x2=[np.nan] * 10 + [1] * 30)},
            "no value of 'x2' for the treatment 'T0'",
        ),
        ({"data": FRAME.assign(x2=pd.Timestamp("2020-01-01"))}, "not a number"),
        ({"data": [1, 2]}, "DataFrame"),
        ({"data": "nowhere.csv"}, "Cannot read nowhere.csv"),
        ({"goals": {"x0": "most"}}, "'most' is not a goal"),
        ({"goals": {"x0": rankrl.Max(importance=0)}}, "importance 0"),
        ({"goals": {"x0": rankrl.Deviation(lambda x: x * np.nan)}}, "no finite number"),
        ({"goals": {}}, "at least one feature"),
        ({"model": "best"}, "model must be one of"),
        ({"draws": 0}, "draws"),
        ({"draws": 10**9}, "fewer draws"),
        ({"seed": -1}, "seed"),
        ({"u": 0}, "u must be"),
        ({"shet": 1}, "Did you mean 'sheet'"),
        ({"block": "t"}, "also given as block"),
        ({"data": pd.DataFrame({"t": range(5000), "x0": 0, "x1": 0, "x2": 0})}, "ID column"),
        ({"goals": dict.fromkeys(range(201), "max")}, "limit is 200"),
        (
            {
                "data": pd.DataFrame(np.zeros((900, 70))).assign(t=range(900)),
                "goals": dict.fromkeys(range(70), "max"),
            },
            "past the limit",
        ),
        ({"data": pd.DataFrame(index=range(10**7 + 1))}, "10,000,001 rows"),
    ],
)
def test_bad_input_names_its_cause(change, message):
    with pytest.raises(RankrlError, match=message):
        rankrl.rank(**{"data": FRAME, "treatment": "t", "goals": GOALS} | change)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rankrl.Max(importance=-1), "importance.*negative"),
        (lambda: rankrl.Min(tolerance=np.nan), "tolerance.*finite"),
        (lambda: rankrl.Range(7, 6), "low end above"),
        (lambda: rankrl.rank_counts(np.ones((2, 3))), "shape"),
        (lambda: rankrl.rank_counts([[0, -1], [1, 0]]), "negative"),
        (
            lambda: rankrl.rank_counts(np.kron(np.eye(2), np.ones((2, 2)))),
            r"\[0 and 1\] and \[2 and 3\]",
        ),
    ],
)
def test_bad_goals_and_counts(make, message):
    with pytest.raises(RankrlError, match=message):
        make()
