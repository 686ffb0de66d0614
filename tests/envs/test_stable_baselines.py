"""With the real library, which ``make test-rl`` installs."""

import gymnasium as gym
import numpy as np
import pytest

import rankrl.envs  # noqa: F401
from rankrl.experiments import run

sb3, contrib = pytest.importorskip("stable_baselines3"), pytest.importorskip("sb3_contrib")


def test_make_vec_env_and_its_checker():
    from stable_baselines3.common.env_checker import check_env
    from stable_baselines3.common.env_util import make_vec_env

    check_env(gym.make("rankrl/Clinical-v0").unwrapped)
    envs = make_vec_env("rankrl/Synthetic-v0", n_envs=2, seed=0)
    envs.reset()
    assert envs.step(np.array([0, 1]))[0].shape == (2, 4)
    assert envs.get_images()[0].shape == (160, 320, 3)


@pytest.mark.parametrize("kind", [sb3.PPO, sb3.A2C, sb3.DQN])
def test_a_model_is_run_for_exactly_its_steps(kind):
    env = gym.make("rankrl/Synthetic-v0", contexts=2)
    done = run(kind("MlpPolicy", env, seed=0), env, 301)
    assert done.actions.size == 301
    assert done.regret[-1] == pytest.approx(env.unwrapped.regret)


def test_models_are_policies_as_they_are():
    from stable_baselines3.common.evaluation import evaluate_policy
    from stable_baselines3.common.monitor import Monitor

    class SameStart(gym.Wrapper):
        def reset(self, *, seed=None, options=None):
            return self.env.reset(seed=3)

    inner = SameStart(gym.make("Pendulum-v1"))
    models = [
        sb3.PPO("MlpPolicy", inner, seed=0),
        contrib.RecurrentPPO("MlpLstmPolicy", inner, seed=0),
    ]
    env = gym.make("rankrl/Policies-v0", env=inner, policies=models)
    env.reset(seed=0)
    for k, model in [*enumerate(models)] * 2:
        expected = evaluate_policy(model, Monitor(inner), 1)[0]
        assert env.step(k)[4]["features"][0] == pytest.approx(expected, abs=1e-4)
