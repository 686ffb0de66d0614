"""The contracts of Gymnasium, MO-Gymnasium and Stable-Baselines3."""

import json

import gymnasium as gym
import mo_gymnasium
import numpy as np
import pytest
from gymnasium.envs.toy_text import CliffWalkingEnv
from mo_gymnasium import wrappers as mo

import rankrl.envs
from helpers import EELWORM_GOALS
from plug_ins import Coins
from rankrl import RankrlError
from rankrl.agents import UCB1, RankingThompson
from rankrl.experiments import Design, run, simulate_trial

REPLAY = {"data": rankrl.example("eelworms"), "treatment": "fumigant", "goals": EELWORM_GOALS}
WORLDS = [
    ("Replay", REPLAY),
    ("Synthetic", {"contexts": 3, "delay": 2, "change_at": 50}),
    ("Synthetic", {"features": 2, "outcome": ["binary", "ordinal"], "scale": 1e-5}),
    *((name, {}) for name in ("Fertilizer", "Materials", "Clinical", "Bernoulli", "DruganNowe")),
]
POLE = {"env": "CartPole-v1", "policies": [lambda _: 0, lambda x: int(x[2] > 0)]}
EVERY = [*WORLDS, ("Policies", POLE)]


def make(name="Synthetic", **options):
    return gym.make(f"rankrl/{name}-v0", **options)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("name", "options"), EVERY)
def test_mo_gymnasiums_wrappers_are_right_or_refuse(name, options):
    scalar, vector = make(name, **options), make(name, vector_reward=True, **options)
    weights = np.arange(1.0, vector.unwrapped.reward_dim + 1)
    recorded = mo.MORecordEpisodeStatistics(gym.wrappers.TimeLimit(vector, 9))
    env = mo.LinearReward(recorded, weights)
    scalar.reset(seed=1), env.reset(seed=1)
    expected = np.array([scalar.step(k % 2)[4]["vector_reward"] for k in range(9)])
    steps = [env.step(k % 2) for k in range(9)]
    np.testing.assert_allclose([step[1] for step in steps], expected @ weights)
    np.testing.assert_allclose(steps[-1][4]["episode"]["r"], expected.sum(axis=0), rtol=1e-4)
    assert steps[0][4]["vector_reward"] in vector.unwrapped.reward_space
    for wrapper in mo.LinearReward, mo.MORecordEpisodeStatistics:
        with pytest.raises(AttributeError, match="vector_reward=True"):
            wrapper(scalar)


@pytest.mark.parametrize(("name", "options"), WORLDS)
def test_observations_can_be_rescaled_and_are_the_features(name, options):
    env, scalar = (
        gym.wrappers.RescaleObservation(make(name, **options), 0.0, 1.0),
        make(name, **options),
    )
    env.reset(seed=0), scalar.reset(seed=0)
    observations = np.array([env.step(k % 2)[0] for k in range(300)])
    assert -1e-9 < observations.min() < observations.max() < 1 + 1e-9
    assert (observations.std(axis=0) > 0.005).all()
    for k in range(0 if "delay" in options else 300):
        observation, *_, info = scalar.step(k % 2)
        assert np.array_equal(observation, np.nan_to_num(info["features"]))


@pytest.mark.parametrize(("name", "options"), EVERY)
def test_render_modes(name, options):
    assert make(name, render_mode=None, **options).unwrapped.render() is None
    text, picture = (make(name, render_mode=mode, **options) for mode in ("ansi", "rgb_array"))
    for env in text, picture:
        env.reset(seed=0), env.step(1), env.step(1), env.step(0)
    assert [line[-1] for line in text.render().splitlines()[:2]] == ["1", "2"]
    assert set((picture.render() < 255).any(axis=2).sum(axis=0)) == {0, 80, 160}


class Shifted(gym.Wrapper):
    """Its actions start at ``start``, and stand for those in ``order``."""

    def __init__(self, env, order, start=0):
        super().__init__(env)
        self.action_space, self.order = gym.spaces.Discrete(len(order), start=start), order

    def action(self, action):
        assert action in self.action_space
        return self.order[action - self.action_space.start]

    def step(self, action):
        return self.env.step(self.action(action))


def transformed(env, order, start=0):
    model = Shifted(env, order, start)
    return gym.wrappers.TransformAction(env, model.action, model.action_space)


@pytest.mark.parametrize("wrap", [Shifted, transformed])
@pytest.mark.parametrize(("start", "delay"), [(0, 0), (1, 0), (-2, 3)])
@pytest.mark.parametrize("kind", [RankingThompson, UCB1])
def test_regret_is_that_of_the_action_that_arrives(wrap, start, delay, kind):
    env = wrap(make(effects=[0, 1, 3], delay=delay), [2, 0, 1], start)
    done = run(kind.for_env(env), env, 200)
    assert done.regret[-1] == pytest.approx(env.unwrapped.regret)
    assert np.mean(done.actions[100:] == start) > 0.9
    assert "step" not in vars(env)


def test_regret_under_random_slips_and_fewer_actions():
    env = gym.wrappers.StickyAction(make(effects=[0, 1, 3]), 0.5)
    assert run(UCB1.for_env(env), env, 100).regret[-1] == pytest.approx(env.unwrapped.regret)
    env = Shifted(make(effects=[0, 1, 3]), [1, 0])
    done = run(RankingThompson.for_env(env), env, 100)
    assert np.array_equal(done.gaps == 0, done.actions == 0)


class FromOne(Coins):
    def __init__(self):
        super().__init__()
        self.action_space = gym.spaces.Discrete(2, start=1)

    def step(self, action):
        assert action in self.action_space
        return super().step(action - 1)


def test_actions_that_start_at_one():
    env = FromOne()
    done = run(RankingThompson.for_env(env), env, 100)
    assert np.array_equal(done.gaps == 0, done.actions == 2)
    with pytest.raises(RankrlError, match="chose 0, and an action is a whole number from 1 to 2"):
        run(RankingThompson(2, env.goals), env, 10)
    summary = simulate_trial(FromOne, Design(200, 100, control=1), 10, workers=1).summary()
    assert summary["p_pick[2]"] == summary["p_correct"] == 1


def test_a_trial_sees_labels_and_truth_through_a_wrapper():
    def world():
        return Shifted(make("Clinical"), [3, 2, 0], start=5)

    simulation = simulate_trial(world, Design(400, 400, control="placebo"), 10, workers=1)
    assert simulation.treatments == ("high", "medium", "placebo")
    assert simulation.summary()["p_pick[medium]"] == simulation.summary()["p_correct"] > 0.5
    with pytest.raises(RankrlError, match="Give dose as a list"):
        RankingThompson.for_env(Shifted(make("Fertilizer"), [1, 0]), dose=True)


def test_a_wrappers_own_goals_and_truth():
    env = gym.Wrapper(make(effects=[0, 3]))
    env.goals = {"x0": "min"}
    outer = gym.wrappers.TimeLimit(env, 100)
    assert np.isnan(run(UCB1.for_env(outer), outer, 5).gaps).all()  # The truth was for "max".
    env.true_index = -env.unwrapped.true_index
    done = run(RankingThompson.for_env(outer), outer, 60)
    assert np.array_equal(done.gaps == 0, done.actions == 0)
    assert np.mean(done.actions == 0) > 0.8


def test_policies_under_linear_reward():
    inner = mo.LinearReward(mo_gymnasium.make("fishwood-v0"), np.array([5.0, 0.5]))
    policies = [lambda _: 0, lambda x: 1 - int(x[0])]
    assert make("Policies", env=inner, policies=policies).unwrapped.features == ("return",)
    goals = dict.fromkeys(["return", "return_0", "return_1"], "max")
    env = make("Policies", env=inner, policies=policies, goals=goals)
    env.reset(seed=0)
    total, fish, wood = env.step(1)[4]["features"]
    assert total == 5 * fish + 0.5 * wood > 0


class Recurrent:
    """Has Stable-Baselines3's predict. Its state counts the episode's steps."""

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        assert deterministic
        assert episode_start.tolist() == [state is None]
        return np.array(int((state or 0) < 3)), (state or 0) + 1


class Counting:
    def reset(self):
        self.steps = 0

    def __call__(self, observation):
        self.steps += 1
        return int(self.steps <= 3)


@pytest.mark.parametrize("policy", [Recurrent(), Recurrent().predict, Counting()])
def test_a_policy_with_a_state_starts_each_episode_afresh(policy):
    goals = {"return": "max"}
    env = make("Policies", env=CliffWalkingEnv, policies=[policy] * 2, goals=goals, episode_steps=9)
    env.reset(seed=0)
    assert [env.step(0)[4]["features"][0] for _ in range(3)] == [-306] * 3  # Three falls, six steps


def test_a_suite_takes_any_learner_and_a_modules_id(tmp_path, cli):
    (tmp_path / "registers.py").write_text(
        "import gymnasium\ngymnasium.register('Sites-v0', 'rankrl.envs._synthetic:Synthetic')"
    )
    (tmp_path / "suite.toml").write_text(
        """steps = 300\nseeds = 2
        [agents]
        steps = { import = "plug_ins:Tabular" }
        loop = { import = "plug_ins:OwnLoop", rollout = 128 }
        blind = { use = "UCB1" }
        [environments]
        sites = { id = "registers:Sites-v0", treatments = 3, contexts = 2, interaction = 4.0 }
        """
    )
    code, output, errors = cli("bench", tmp_path / "suite.toml", "--json", "--workers", 1)
    assert code == 0, errors
    regret = {row["agent"]: row["regret"] for row in json.loads(output)["scores"]}
    assert regret["steps"] == regret["loop"] < regret["blind"] / 2
