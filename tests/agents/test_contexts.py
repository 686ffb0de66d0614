"""Contexts that share: related labels, and linear vectors."""

import copy

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import rankrl.envs  # noqa: F401
from helpers import FIXTURES, assert_mean
from rankrl import RankrlError
from rankrl._kernels.random import random_state
from rankrl._kernels.regression import regress_unit
from rankrl._model.counts import Scores
from rankrl._model.regression import Regression, design_of, draws_at
from rankrl.agents import RankingThompson
from rankrl.experiments import run
from rankrl.experiments._bench.suite import Suite

GOALS = {"gain": "max", "cost": "min"}


def patients(count, seed=0):
    """Simulated: b suits the old, a the young, and c nobody. Everything costs more in the south."""
    random = np.random.default_rng(seed)
    age, arm = random.uniform(20, 80, count), random.choice([*"abc"], count)
    site = random.choice(["north", "south"], count)
    suits = (age - 50) / 15 * ((arm == "b") * 1.0 - (arm == "a")) - (arm == "c")
    gain, cost = suits + random.normal(size=count), (site == "south") + random.normal(size=count)
    return pd.DataFrame({"arm": arm, "age": age, "site": site, "gain": gain, "cost": cost})


def taught(frame, mode="linear", **options):
    agent = RankingThompson([*"abc"], GOALS, contexts=mode, **options)
    agent.update_many("arm", frame, contexts=["age", "site"] if mode == "linear" else "site")
    return agent


def serve(agent, frame):
    chosen = []
    for row in frame.itertuples():
        mapping = {"age": row.age, "site": row.site}
        context = mapping if agent._contexts.mode == "linear" else row.site
        chosen.append(agent.select(context=context))
        agent.update(chosen[-1], [row.gain, row.cost], context=context)
    return chosen


def test_draws_and_updates_are_those_of_one_dense_gaussian():
    random = np.random.default_rng(0)
    arm, contexts = random.integers(3, size=60), random.normal(size=(60, 2))
    values = random.normal(size=(1, 60)) + contexts[:, 0] * arm
    fit = Regression.of(
        Scores(values[:, :40], np.zeros(1), arm[:40], 3), contexts[:40], np.zeros(2, bool)
    )
    model, rows = fit.coefficients, design_of(fit.coding, contexts)
    own = np.diag(model.precisions[0])
    told = sum(own - own @ inverse @ own for inverse in model.inverses[0])
    shared = np.linalg.inv(model.factors[0] @ model.factors[0].T - told)
    for i, sign in [*((i, 1.0) for i in range(40, 60)), *((i, -1.0) for i in range(10))]:
        unit = np.append(values[0, i], contexts[i])
        regress_unit(model, fit.coding, fit.scoring, unit, arm[i], sign, np.zeros((2, 3)))

    knots = fit.scoring.knots[0, :40]
    ranks = knots.searchsorted(values[0]) + knots.searchsorted(values[0], "right")
    design = np.array([np.kron(np.eye(3)[k], row) for k, row in zip(arm, rows, strict=True)])[10:]
    weighted = design.T * model.weights[0, arm[10:]]
    prior = np.kron(np.eye(3), np.linalg.inv(own)) + np.kron(np.ones((3, 3)), shared)
    covariance = np.linalg.inv(np.linalg.inv(prior) + weighted @ design)
    at = model.log_odds[0] * np.kron(np.eye(3), rows[0])
    mean = at @ covariance @ weighted @ fit.scoring.responses[0, ranks[10:]]
    draws = draws_at(model, rows[0], 40_000, random_state(np.random.SeedSequence(0)))[:, :, 0]
    assert_mean(draws, mean)
    assert_mean(np.einsum("da,db->dab", draws - mean, draws - mean), at @ covariance @ at.T)


def test_each_unit_has_its_ranking():
    agent = taught(patients(400))
    for age, best in (25, "a"), (75, "b"):
        context = {"age": age, "site": "north"}
        assert agent.result(context=context).p_best[best] > 0.99
        assert agent.probabilities(context=context)[best] > 0.99
    assert agent.result().ranking[-1] == "c"
    assert agent.result(context={"age": 75, "site": "never seen"}).best == "b"
    assert agent.result(context={"age": 75}).best == "b"


def test_units_of_measure_and_outliers_change_nothing():
    frame = patients(200)
    other = frame.assign(age=frame["age"] * 1e9 - 3e10, gain=np.exp(5 * frame["gain"]))
    other.loc[other["cost"].idxmax(), "cost"] = 1e200
    found = [
        taught(table).result(context={"age": age, "site": "south"}).draws.index
        for table, age in ((frame, 60), (other, 3e10))
    ]
    np.testing.assert_allclose(*found, atol=1e-6)


@pytest.mark.parametrize("mode", ["linear", "related"])
def test_probabilities_are_those_of_select(mode):
    agent = taught(patients(30), mode)
    context = {"age": 52, "site": "north"} if mode == "linear" else "north"
    chances = agent.probabilities(context=context, draws=20_000)
    chosen = np.array(agent.select_batch(4000, context=context))
    assert_mean(chosen[:, None] == chances.index.to_numpy(), chances.to_numpy(), slack=0.01)


def test_a_new_label_starts_from_what_the_others_know():
    agent = taught(patients(300), "related")
    assert agent.result(context="east").p_best["c"] < 0.1
    assert agent.probabilities(context="east")["c"] < 0.1


@pytest.mark.parametrize("mode", ["linear", "related"])
@pytest.mark.parametrize("window", [None, 40])
def test_a_saved_agent_goes_on_alike_while_arms_change(tmp_path, mode, window):
    agent = RankingThompson([*"abc"], GOALS, contexts=mode, window=window)
    for turn in range(4):
        agent.save(tmp_path / "agent")
        twins = agent, RankingThompson.load(tmp_path / "agent"), copy.deepcopy(agent)
        assert len({tuple(serve(twin, patients(33, turn))) for twin in twins}) == 1
        agent.add_treatment(f"new {turn}")
        agent.retire(agent.treatments[0])
    assert len(agent.result(draws=8).data) == (window or 132)


def test_a_window_forgets():
    frame = patients(300)
    agent = taught(frame, window=100)
    for row in patients(100, 1).itertuples():
        agent.update(row.arm, [-row.gain, row.cost], context={"age": row.age, "site": row.site})
    assert agent.probabilities(context={"age": 78, "site": "north"})["b"] < 0.01


@pytest.mark.parametrize("mode", ["linear", "related"])
def test_a_file_of_version_3_opens_whole(mode):
    result = RankingThompson.load(FIXTURES / f"agent-v3-{mode}.zip").result()
    np.testing.assert_allclose(result.p_best, taught(patients(40), mode).result().p_best, atol=0.04)
    assert len(result.data) == 40


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: x.update("a", [1, 1], context=[50, "north", 3]), "2 values, and this has 3"),
        (lambda x: x.select(context=[50]), "2 values, and this has 1"),
        (lambda x: x.update("a", [1, 1], context=[np.inf, "east"]), "'age' is infinite"),
        (lambda x: x.update("a", [1, 1], context=["old", "east"]), "must be a number"),
        (lambda x: x.update("a", [1, 1], context={"aeg": 50}), "aeg"),
        (lambda x: x.update("a", [1, 1]), "give the context"),
        (lambda x: x.update("d", [1, 1], context=[50, "east"]), "treatment"),
        (
            lambda x: x.update_many(
                [*"ab"], np.ones((2, 2)), contexts=[[1, "east"], [-np.inf, "x"]]
            ),
            "row 1",
        ),
        *(
            (
                lambda x, p=p: x.update_many(
                    ["a"], [[1, 1]], contexts=[[1, "east"]], propensity=[p]
                ),
                "propensity",
            )
            for p in (0, 1.01, -1, np.nan)
        ),
    ],
)
def test_a_refused_call_changes_nothing(tmp_path, call, message):
    agent = taught(patients(30))
    agent.save(tmp_path / "before")
    with pytest.raises(RankrlError, match=message):
        call(agent)
    agent.save(tmp_path / "after")
    assert (tmp_path / "before").read_bytes() == (tmp_path / "after").read_bytes()


@pytest.mark.filterwarnings("ignore:alpha does nothing")
@pytest.mark.parametrize("option", [{"model": "paper"}, {"dose": True}, {"u": 3}, {"alpha": 2}])
def test_options_that_it_cannot_use_are_refused(option):
    with pytest.raises(RankrlError, match=f"does not go with {next(iter(option))}") as refused:
        RankingThompson(3, GOALS, contexts="linear", **option)
    assert refused.value.options == ("contexts", *option)
    env = gym.make("rankrl/Synthetic-v0", contexts=3)
    assert RankingThompson.for_env(env, **option)._contexts.mode == "block"


@pytest.mark.parametrize(
    ("world", "rival"),
    [
        ({"contexts": 3, "interaction": 1}, "block"),
        ({"contexts": 20}, "separate"),
        ({"covariates": 3, "interaction": 1, "noise": "outliers"}, "ignore"),
    ],
)
def test_the_default_for_an_environment_uses_its_contexts(world, rival):
    envs = [
        gym.make("rankrl/Synthetic-v0", treatments=4, features=2, world=i, **world)
        for i in range(3)
    ]
    ours, other = (
        sum(run(RankingThompson.for_env(env, **options), env, 1000).regret[-1] for env in envs)
        for options in ({}, {"contexts": rival})
    )
    assert ours < 0.6 * other


def test_the_truth_of_a_vector_is_linear_in_it():
    env = gym.make(
        "rankrl/Synthetic-v0",
        treatments=2,
        features=1,
        covariates=2,
        interaction=0.3,
        noise="gumbel",
    )
    (observation, info), rows, gaps = env.reset(seed=0), [], []
    for _ in range(30):
        assert observation in env.observation_space
        rows.append([1, *info["context"]])
        gaps.append(np.diff(env.unwrapped.true_index)[0])
        observation, *_, info = env.step(0)
    assert np.std(gaps) > 0.1
    np.testing.assert_allclose(rows @ np.linalg.lstsq(rows, gaps)[0], gaps, atol=0.02)


def test_a_replay_keeps_the_covariates():
    frame = patients(600)
    env = gym.make(
        "rankrl/Replay-v0",
        data=frame,
        treatment="arm",
        goals={"gain": "max"},
        covariates=["age", "site"],
    )
    world, info, right = env.unwrapped, env.reset(seed=0)[1], []
    while len(right) < 20:
        age = info["context"][world.covariates.index("age")]
        assert np.isclose(frame["age"], age).any()
        if abs(age - 50) > 15:
            right.append(world.treatments[world.best] == "ab"[int(age > 50)])
        info = env.step(0)[-1]
    assert all(right)
    assert RankingThompson.for_env(env)._contexts.mode == "linear"


def test_mabwisers_linear_agents_run_in_a_suite(tmp_path):
    (tmp_path / "suite.toml").write_text(
        "steps = 150\n[agents]\nLinTS = {}\nLinUCB = {}\nUniform = {}\n[environments.x]\n"
        'id = "rankrl/Synthetic-v0"\ntreatments = 3\ncovariates = 2\ninteraction = 2\n'
    )
    suite = Suite.read(tmp_path / "suite.toml", {})
    *linear, uniform = (x["curve"][-1] for x in suite(suite.keys()[:3]).values())
    assert max(linear) < 0.5 * uniform
