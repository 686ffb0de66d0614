"""Our environments hand a trial whole batches, of the units that stepping gives."""

from functools import partial

import gymnasium as gym
import numpy as np
import pytest

import rankrl.envs
from plug_ins import Coins
from rankrl.envs._batches import batch_source
from rankrl.experiments import Design
from rankrl.experiments._trials.enrolment import Stage
from rankrl.experiments._trials.rules import Rules
from rankrl.experiments._trials.trial import Trial

SYNTHETIC = partial(gym.make, "rankrl/Synthetic-v0", treatments=3, features=2)
WORLDS = {
    "plain": partial(gym.make, "rankrl/Bernoulli-v0", means=[0.2, 0.3, 0.5]),
    "delayed": partial(gym.make, "rankrl/Clinical-v0", delay=15),
    "contexts": partial(SYNTHETIC, contexts=3, interaction=1, delay=4, missing=0.2),
    "changing": partial(SYNTHETIC, change_at=70, delay=3),
    "replayed": lambda: gym.make(
        "rankrl/Replay-v0",
        data=rankrl.example("eelworms"),
        treatment="fumigant",
        goals={"grain": "max", "weeds": "min"},
    ),
}


@pytest.mark.parametrize("null", [False, True])
@pytest.mark.parametrize("world", WORLDS)
def test_a_trial_is_the_same_either_way(world, null):
    trials, records = [], []
    for env, batched in (WORLDS[world](), True), (gym.Wrapper(WORLDS[world]()), False):
        stage = Stage(env, Rules.of(Design(200, 50, draws=100), env), null, None)
        assert (stage.batched is not None) == batched
        trials.append(Trial(stage, np.random.SeedSequence(3)))
        records.append(trials[-1].run())
    assert trials[0].data().equals(trials[1].data())
    np.testing.assert_allclose(*(x.pop("leads") for x in records), atol=1e-9)
    assert records[0] == records[1]


def test_what_may_change_a_step_keeps_the_plain_path():
    class Own(type(SYNTHETIC().unwrapped)):
        pass

    limited = gym.wrappers.TimeLimit(SYNTHETIC(), 10)
    assert not any(map(batch_source, [Coins(), Own(), limited, SYNTHETIC(trend=0.01)]))
