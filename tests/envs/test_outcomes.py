import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import rankrl.envs  # noqa: F401
from helpers import assert_mean
from rankrl import RankrlError

OUTCOMES = {
    "death": {"rate": {"usual": 0.3, "new": 0.1}, "dropout": 0},
    "grade": {"categories": [[0.2, 0.5, 0.3], [0.6, 0.1, 0.3]], "values": [1, 2, 5]},
    "pressure": {"mean": [140, 132], "sd": [10, 15]},
    "stay": {"median": [9, 7], "skew": 1.5},
    "cost": {"median": 100, "upper_quartile": [150, 300]},
    "falls": {"count": [2, 0.8], "dispersion": [0, 0.7]},
}


def make(outcomes=OUTCOMES, **options):
    options = {"arms": ["usual", "new"], "goals": dict.fromkeys(outcomes, "min"), **options}
    return gym.make("rankrl/Outcomes-v0", outcomes=outcomes, **options)


def units(env, arm, count=20_000):
    env.reset(seed=0)
    return np.array([env.step(arm)[4]["features"] for _ in range(count)]).T


@pytest.mark.filterwarnings("error")
def test_each_kind_has_the_law_that_was_asked_for():
    check_env(make().unwrapped)
    check_env(gym.make("rankrl/Outcomes-v0").unwrapped)
    death, grade, pressure, stay, cost, falls = units(make(correlation=0.4), 1)
    assert_mean(death, 0.1)
    assert_mean(grade[:, None] == [1, 2, 5], [0.6, 0.1, 0.3])
    assert stats.kstest(pressure, stats.norm(132, 15).cdf).pvalue > 1e-3
    assert_mean(stay < 7, 0.5)
    assert stats.lognorm(np.log(stay).std()).stats("s") == pytest.approx(1.5, abs=0.04)
    assert_mean(cost[:, None] < [100, 300], [0.5, 0.75])
    assert_mean(falls, 0.8)
    assert_mean((falls - 0.8) ** 2, 0.8 + 0.7 * 0.8**2)
    assert_mean(units(make(), 0)[5, :, None] == range(4), stats.poisson(2).pmf(range(4)))
    assert np.corrcoef(pressure, np.log(stay))[0, 1] == pytest.approx(0.4, abs=0.025)


def test_correlations_by_pair_and_drop_outs():
    env = make(correlation={"stay": {"pressure": -0.5, "death": 0.6}}, dropout=[0.0, 0.25])
    death, _, pressure, stay, cost, _ = units(env, 0)
    found = np.corrcoef([np.log(stay), pressure, np.log(cost)])[0, 1:]
    np.testing.assert_allclose(found, [-0.5, 0], atol=0.025)
    both = stats.multivariate_normal(cov=[[1, 0.6], [0.6, 1]]).cdf([special.ndtri(0.3), 0])
    assert_mean((death == 1) & (stay > 9), both)
    lost = np.isnan(units(env, 1))
    assert not lost[0].any()
    assert (lost[1:] == lost[1]).all()
    assert_mean(lost[1], 0.25)


@settings(max_examples=20)
@given(st.floats(0, 1), st.floats(0.05, 0.95), st.floats(-2, 2))
def test_the_truth_is_the_log_odds_of_a_win(first, second, shift):
    env = make({"a": {"rate": [first, second]}, "b": {"mean": [0, shift], "sd": 1}}).unwrapped
    wins = special.expit(env.true_sub_index[0] - env.true_sub_index[1])
    expected = [0.5 + (second - first) / 2, special.ndtr(shift / np.sqrt(2))]
    np.testing.assert_allclose(wins, expected, atol=6e-4)


@pytest.mark.parametrize(
    ("outcome", "options", "message"),
    [
        ({"rate": 20}, {}, "In the outcome 'y': rate must be at least 0 and at most 1"),
        ({"rate": [0.1] * 3}, {}, "3 figures, and there are 2 arms"),
        ({"rate": {"usual": 0.1}}, {}, "no figure for 'new'"),
        ({"rate": {"usual": 0.1, "neu": 0.2}}, {}, "Did you mean 'new'"),
        ({"rate": 0.1, "sd": 1}, {}, "no key 'sd'"),
        ({"rate": 0.1, "mean": 1}, {}, "exactly one of"),
        ({"mean": 1}, {}, "needs sd"),
        ({"median": 1}, {}, "either skew or upper_quartile"),
        ({"categories": [0.5, 0.4]}, {}, "add up to 0.9"),
        ({"categories": [[0.5, 0.5], [0.2, 0.3, 0.5]]}, {}, "as many categories"),
        ({"rate": 0.1}, {"goals": None}, "what is better"),
        ({"rate": 0.1}, {"goals": {"y": "max"}}, "no goal for 'x'"),
        ({"rate": 0.1}, {"arms": ["a", "a"]}, "twice"),
        ({"rate": 0.1}, {"correlation": -0.9}, "all of these correlations"),
        ({"rate": 0.1}, {"correlation": {"y": {"w": 0.1}}}, "no outcome 'w'"),
    ],
)
def test_bad_outcomes(outcome, options, message):
    with pytest.raises(RankrlError, match=message):
        make({"x": {"rate": 0.5}, "y": outcome, "z": {"rate": 0.5}}, **options)


def test_synthetic_takes_labels_and_ignores_nothing():
    make = gym.make
    labelled = make("rankrl/Synthetic-v0", treatments=["a", "b"], effects=[0, 1])
    assert labelled.unwrapped.treatments == ("a", "b")
    for options in {"treatments": ["a", "b", "c"]}, {"treatments": 3}, {"features": 3}:
        with pytest.raises(RankrlError, match="asks for 3, but effects has"):
            make("rankrl/Synthetic-v0", effects=[0, 1], **options)
    with pytest.warns(UserWarning, match="effect_size does nothing"):
        make("rankrl/Synthetic-v0", effects=[0, 1], effect_size=2)
