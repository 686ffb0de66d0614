"""Logs whose allocation depended on the unit, and policies ranked from them."""

import json

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rankrl.envs
from helpers import QUICK, assert_mean
from rankrl import RankrlError, rank
from rankrl.agents import RankingThompson
from rankrl.experiments._studies.logs import GOALS, experiment, simulated_log

POLICIES = {"propensity": "chance", "policies": ["first", "last", "by need", "alike"]}


def confounded(size=1200):
    """Simulated: b is better by 0.5, but goes mostly to the sick, who do worse by 3."""
    random = np.random.default_rng(0)
    sick = random.random(size) < 0.5
    usual = random.random(size) < 0.8
    return pd.DataFrame({
        "arm": np.where(sick == usual, "b", "a"), "ward": np.where(sick, "sick", "well"),
        "chance": np.where(usual, 0.8, 0.2),
        "y": 0.5 * (sick == usual) - 3 * sick + random.normal(size=size),
    })  # fmt: skip


@given(st.integers(0, 10**6), st.sampled_from([0, 1]))
def test_win_shares_are_those_of_every_weighted_pair(seed, tolerance):
    random = np.random.default_rng(seed)
    arm, y, chance = np.arange(18) % 3, random.integers(5, size=18), random.uniform(0.05, 1, 18)
    frame, goals = (
        pd.DataFrame({"t": arm, "y": y, "p": chance}),
        {"y": rankrl.Max(tolerance=tolerance)},
    )
    counts = rank(frame, "t", goals, propensity="p", draws=8, chains=1).counts
    gaps = np.subtract.outer(y, y)
    won = np.where(abs(gaps) <= tolerance, 0.5, gaps > 0)
    for r, s in (0, 1), (2, 0), (1, 2):
        share = np.average(won, weights=np.outer((arm == r) / chance, (arm == s) / chance))
        assert counts.wins[0, r, s] / counts.trials[0, r, s] == pytest.approx(share)


def test_even_propensities_change_nothing():
    log = simulated_log(0, 90, 0.0)
    plain, weighted = (
        rank(log, "arm", GOALS, **x).summary() for x in ({}, {"propensity": "chance"})
    )
    np.testing.assert_allclose(weighted, plain, atol=0.06)


def test_weights_or_blocks_undo_confounding_everywhere():
    log, goals = confounded(), {"y": "max"}
    assert rank(log, "arm", goals, **QUICK).p_best["a"] > 0.99
    result = rank(log, "arm", goals, propensity="chance")
    assert result.p_best["b"] > 0.95
    assert not result.warnings
    agent = RankingThompson(["a", "b"], goals)
    agent.update_many("arm", log, propensity="chance")
    assert agent.probabilities()["b"] > 0.95
    np.testing.assert_allclose(agent.result().p_best, result.p_best, atol=0.02)
    for options, best in ({}, "a"), ({"propensity": "chance"}, "b"), ({"block": "ward"}, "b"):
        env = gym.make("rankrl/Replay-v0", data=log, treatment="arm", goals=goals, **options)
        env.reset(seed=0)
        assert env.unwrapped.treatments[env.unwrapped.best] == best
        first, second = (
            np.array([env.step(i % 2)[-1]["features"][0] for i in range(4000)]).reshape(-1, 2).T
        )
        assert env.unwrapped.treatments[int(second.mean() > first.mean())] == best


def test_weights_outlast_a_save(tmp_path):
    agent = RankingThompson(["a", "b"], {"y": "max"})
    agent.update_many("arm", confounded(200), propensity="chance")
    agent.update("a", [0.0])
    agent.save(tmp_path / "agent")
    loaded = RankingThompson.load(tmp_path / "agent")
    assert loaded.select_batch(200) == agent.select_batch(200)
    assert loaded.result(**QUICK).p_best.equals(agent.result(**QUICK).p_best)


@pytest.mark.slow
@pytest.mark.parametrize("world", ["150 units", "600 units in three sites"])
def test_intervals_cover(world):
    rows = pd.DataFrame([experiment(seed, world)[0] for seed in range(150)])
    assert rows.pop("unweighted").mean() < 0.5
    assert_mean(rows, 0.9)


def test_policies_that_mostly_agree_are_compared_closely():
    index = rank(simulated_log(0, 2000, 0.5), "arm", GOALS, **POLICIES).draws.index[0]
    assert (index[:, 2] - index[:, 3]).std() < 0.4 * (index[:, 2] - index[:, 1]).std()


def test_a_lack_of_support_and_extreme_weights_are_said():
    log = confounded().assign(always_a="a", always_b="b")
    log["new"] = np.where(log["ward"] == "sick", "c", "a")
    options = {"propensity": "chance", "policies": ["always_a", "always_b", "new"], **QUICK}
    warning = rank(log, "arm", {"y": "max"}, **options).warnings[0]
    assert f"no support for new in about {(log['new'] == 'c').mean():.0%}" in warning
    never = log[(log["ward"] == "well") | (log["arm"] == "b")].copy()
    never.loc[never["ward"] == "sick", "chance"] = 1.0
    assert any(
        "no support for always_a" in x for x in rank(never, "arm", {"y": "max"}, **options).warnings
    )
    with pytest.raises(RankrlError, match="no support for 'new'"):
        rank(log.assign(new="c"), "arm", {"y": "max"}, **options)
    log.loc[0, "chance"] = 1e-3
    assert "extreme" in rank(log, "arm", {"y": "max"}, propensity="chance").warnings[0]
    with pytest.warns(UserWarning, match="extreme"):
        RankingThompson(["a", "b"], {"y": "max"}).update_many("arm", log, propensity="chance")


@pytest.mark.parametrize("chance", [0, -0.1, 1.5, np.nan])
def test_a_propensity_out_of_range_is_refused(chance):
    log = confounded(50)
    log.loc[7, "chance"] = chance
    with pytest.raises(RankrlError, match="propensity must be above 0"):
        rank(log, "arm", {"y": "max"}, propensity="chance")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({**POLICIES, "covariates": "site"}, "policies does not go with covariates"),
        ({**POLICIES, "random": ["site", "first"]}, "takes one term"),
        ({"propensity": "chance", "model": "paper"}, "propensity"),
        ({**POLICIES, "block": "site"}, "policies does not go with block"),
        ({"policies": ["first", "last"]}, "needs propensity"),
        ({"propensity": "chance", "policies": "first"}, "two different columns"),
    ],
)
def test_pairs_that_do_not_work_are_refused(options, message):
    with pytest.raises(RankrlError, match=message):
        rank(simulated_log(0, 60, 0.5), "arm", GOALS, **options)


@pytest.mark.parametrize(
    "extra", ["", "--policies first --policies alike", "--policies first --policies last --by site"]
)
def test_the_command_line_and_every_output(cli, tmp_path, extra):
    simulated_log(0, 600, 0.5).to_csv(tmp_path / "log.csv", index=False)
    words = f"--treatment arm --max score --propensity chance --draws 200 --json {extra}".split()
    control = "first" if extra else "0"
    files = "--report", tmp_path / "r.html", "--csv", tmp_path / "t", "--control", control
    code, out, errors = cli("rank", tmp_path / "log.csv", *words, *files)
    assert code == 0, errors
    found = json.loads(out)
    found = found["groups"][0] if "--by" in extra else found
    assert found["settings"]["propensity"] == "chance"
    assert len(found["ranking"]) == (2 if extra else 3)
    assert "propensity = &#34;chance&#34;" in (tmp_path / "r.html").read_text()


def test_what_the_log_cannot_judge_is_no_winner():
    """The sick never get a, so its units alone would make it look far the best."""
    log = confounded().assign(always_a="a", always_b="b")
    log = log[(log["ward"] == "well") | (log["arm"] == "b")].copy()
    log.loc[log["ward"] == "sick", "chance"] = 1.0
    for options in {}, {"policies": ["always_a", "always_b"]}:
        result = rank(log, "arm", {"y": "max"}, propensity="chance", **options)
        assert result.p_best.max() < 0.9
        assert "no support" in result.warnings[0]


def test_the_logs_own_policy_is_a_candidate_and_one_that_peeks_is_refused():
    log = confounded().assign(always_a="a")
    log = log.assign(logged=log["arm"], peeks=log["arm"].where(log["ward"] == "sick", "a"))
    options = {"propensity": "chance", **QUICK}
    result = rank(log, "arm", {"y": "max"}, policies=["logged", "always_a"], **options)
    won = np.greater.outer(*[log["y"].to_numpy()] * 2) + 0.5 * np.eye(len(log))
    share = np.average(won.mean(axis=0), weights=(log["arm"] == "a") / log["chance"])
    assert result.summary()["win_share"]["logged"] == pytest.approx(share)
    assert result.notes[0].startswith("Read 1,200 units")
    with pytest.raises(RankrlError, match="'peeks' agrees with the log"):
        rank(log, "arm", {"y": "max"}, policies=["peeks", "always_a"], **options)


def test_a_dose_without_support_is_refused_and_an_unlucky_one_is_not():
    for seed in range(20):
        random = np.random.default_rng(seed)
        log = pd.DataFrame({"dose": random.integers(30, size=300), "y": random.random(300)})
        result = rank(log.assign(p=1 / 30), "dose", {"y": "max"}, propensity="p", draws=8)
        assert not any("support" in x for x in result.warnings)
    sick = np.arange(300) < 150
    log = log.assign(dose=np.arange(300) % np.where(sick, 2, 3), p=np.where(sick, 1 / 2, 1 / 3))
    with pytest.raises(RankrlError, match=r"no support for 2 in 50% .* dose"):
        rank(log, "dose", {"y": "max"}, propensity="p", dose=True)


@pytest.mark.parametrize("column", ["flips", "chance"])
def test_choices_and_propensities_must_be_the_same_throughout_a_unit(column):
    log = confounded(200).assign(user=range(200), always_a="a", flips="b")
    twice = pd.concat([log, log], ignore_index=True)
    options = {"propensity": "chance", "policies": ["always_a", "flips"], **QUICK}
    merged = rank(twice, "arm", {"y": "max"}, unit="user", **options)
    assert merged.p_best.equals(rank(log, "arm", {"y": "max"}, **options).p_best)

    twice.loc[203, column] = {"flips": "a", "chance": 0.5}[column]
    with pytest.raises(RankrlError, match=r"one unit have different .* in row 3\.") as caught:
        rank(twice, "arm", {"y": "max"}, unit="user", **options)
    assert caught.value.cells == (("203", column),)
    assert "unit" in caught.value.options
