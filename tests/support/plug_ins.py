"""A user's own agents and environment, for the tests of plugging in by import path."""

import os
import time

import gymnasium as gym
import numpy as np


class First:
    def __init__(self, treatments, goals, seed, fail_on=None, pause=0.0):
        if log := os.environ.get("PLUG_IN_LOG"):
            with open(log, "a") as file:  # noqa: PTH123
                file.write(f"{seed}\n")
        self.fails = seed == fail_on
        time.sleep(pause)

    def select(self, available=None):
        if self.fails:
            raise ZeroDivisionError("on purpose")
        return 0

    def update(self, treatment, features):
        pass


class Coins(gym.Env):
    def __init__(self, bias=0.3):
        self.action_space = gym.spaces.Discrete(2)
        self.observation_space = gym.spaces.Box(0, 1, (1,), float)
        self.goals, self.true_index = {"heads": "max"}, np.array([0.0, bias])

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return np.zeros(1), {}

    def step(self, action):
        heads = np.array([float(self.np_random.random() < 0.4 + self.true_index[action])])
        return heads, heads[0], False, False, {"features": heads}


class Tabular:
    """Learns from the reward alone, in the context that the observation shows."""

    def __init__(self, treatments, goals, seed):
        self.sums, self.counts = np.ones((2, 2, treatments))

    def select(self, available=None, *, context=None, observation):
        self.site = int(observation[-1])
        return int((self.sums / self.counts)[self.site].argmax())

    def update(self, treatment, features, *, context=None, reward):
        self.sums[self.site, treatment] += reward
        self.counts[self.site, treatment] += 1


class OwnLoop:
    """The same, in Stable-Baselines3's manner: it takes the steps itself, in whole rollouts."""

    def __init__(self, env, seed, rollout):
        self.env, self.seed, self.rollout = env, seed, rollout

    def learn(self, total_timesteps):
        agent = Tabular(self.env.action_space.n, None, self.seed)
        observation, _ = self.env.reset(seed=self.seed)
        for _ in range(-(-total_timesteps // self.rollout) * self.rollout):
            action = agent.select(observation=observation)
            observation, reward, *_ = self.env.step(np.int64(action))
            agent.update(action, None, reward=reward)
