import gymnasium as gym
import numpy as np
import pytest

import rankrl.envs
from rankrl import RankrlError, agents
from rankrl.agents._rival import Moments
from rankrl.experiments import run
from rankrl.experiments._bench.mabwiser import MABWiser

LEARNERS = [
    agents.RankingThompson, agents.NormalScoresThompson, agents.StudentThompson,
    agents.SubsampleDuelling, agents.UCB1, agents.EpsilonGreedy, agents.ParetoThompson,
    agents.ParetoUCB1, agents.BetaThompson, MABWiser,
]  # fmt: skip


@pytest.mark.parametrize("kind", [*LEARNERS, agents.Uniform])
def test_conformance(kind):
    assert agents.check_agent(kind) is None


class Unseeded(agents.Uniform):
    def __init__(self, treatments, goals, seed):
        super().__init__(treatments, goals, seed=None)


class Deaf(agents.Uniform):
    def select(self, available=None):
        return super().select()


class Impatient(agents.Uniform):
    def select(self, available=None):
        self.last = super().select(available)
        return self.last

    def update(self, treatment, features):
        assert treatment == self.last


@pytest.mark.parametrize(
    ("kind", "fault"), [(Unseeded, "repeats itself"), (Deaf, "available"), (Impatient, "late")]
)
def test_the_conformance_check_finds_faults(kind, fault):
    with pytest.raises(RankrlError, match=fault):
        agents.check_agent(kind)


@pytest.mark.parametrize("kind", LEARNERS)
def test_it_learns_through_gaps_delays_signs_and_scales(kind):
    env = gym.make(
        "rankrl/Synthetic-v0", effects=[[0, 0], [1.2, -1.2], [0, 0.3]], scale=[1, 1000],
        missing=0.15, delay=2, goals={"x0": "max", "x1": rankrl.Min()},
    )  # fmt: skip
    assert np.mean(run(kind.for_env(env), env, 500).actions[250:] == 1) > 0.75


@pytest.mark.parametrize("kind", [agents.ParetoUCB1, agents.ParetoThompson])
def test_pareto_agents_share_the_front(kind):
    env = gym.make("rankrl/Synthetic-v0", effects=[[3, 0], [0, 1], [-1, -1]])
    shares = np.bincount(run(kind.for_env(env), env, 800).actions, minlength=3) / 800
    np.testing.assert_allclose(shares, [0.5, 0.5, 0], atol=0.1)


def test_uniform_allocation_is_even():
    env = gym.make("rankrl/Clinical-v0")
    assert np.bincount(run(agents.Uniform.for_env(env), env, 100).actions).tolist() == [25] * 4


def test_running_moments_equal_numpys():
    random = np.random.default_rng(0)
    scores, treatment, moments = random.normal(1e6, 1, (40, 3)), np.arange(40) % 2, Moments(2, 3)
    for k, row in zip(treatment, scores, strict=True):
        moments.add(k, row)
    np.testing.assert_allclose(moments.scatter[1] / 19, np.cov(scores[1::2].T), atol=1e-8)
    np.testing.assert_allclose(moments.variances, scores.var(axis=0))
    assert moments.squares(np.ones(3))[0] == pytest.approx(20 * scores[::2].sum(axis=1).var())
