"""A script that any release can run. Its last line gives any time of its own, and its memory."""

import re
import sys
import time
import timeit
from functools import partial
from pathlib import Path


def trial() -> float:
    import gymnasium as gym

    from rankrl.experiments import Design, simulate_trial

    world = partial(gym.make, "rankrl.envs:rankrl/Bernoulli-v0", means=[0.25, 0.25, 0.25, 0.33])
    design = Design(2000, 200, superiority=0.99, inferiority=0.01)
    simulate_trial(world, design, 60, workers=1)
    start = time.perf_counter()
    simulate_trial(world, design, 100, workers=1)
    return (time.perf_counter() - start) / 100


def probabilities() -> float:
    import numpy as np

    from rankrl.agents import RankingThompson

    random, arms = np.random.default_rng(0), np.repeat(np.arange(1000), 5)
    agent = RankingThompson(1000, {0: "max", 1: "max"})
    agent.update_many(arms, random.normal(size=(1000, 2))[arms] + random.normal(size=(5000, 2)))
    agent.select()
    start = time.perf_counter()
    agent.probabilities()
    return time.perf_counter() - start


def sampler(prior: str) -> float:
    import numpy as np
    import pandas as pd

    import rankrl

    random, arms = np.random.default_rng(0), np.repeat(np.arange(10), 10)
    frame = pd.DataFrame(random.normal(size=(10, 4))[arms] + random.gumbel(size=(100, 4)))
    work = partial(
        rankrl.rank, frame.assign(t=arms), "t", dict.fromkeys(range(4), "max"), chains=1,
        draws=10_000, model="paper" if prior == "paper" else "calibrated", dose=prior == "dose",
    )  # fmt: skip
    return min(timeit.repeat(work, timer=time.process_time, number=1))


def step() -> float:
    import numpy as np

    from rankrl.agents import RankingThompson

    agent = RankingThompson(10, dict.fromkeys(range(4), "max"), seed=0)
    units = iter(np.random.default_rng(0).normal(size=(25_000, 4)))
    rounds = timeit.repeat(
        lambda: agent.update(agent.select(), next(units)), timer=time.process_time, number=5000
    )
    return min(rounds) / 5000


def whole(*words: str) -> float:
    command(*words)
    return time.process_time()


def command(*words: str) -> None:
    from rankrl.experiments._cli import main

    try:
        main(words)
    except SystemExit as ended:
        if ended.code:
            raise


def read_csv(path: str) -> None:
    import pandas as pd

    pd.read_csv(path)


if __name__ == "__main__":
    seconds = globals()[sys.argv[1]](*sys.argv[2:])
    peak = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]
    print(seconds or 0, int(peak) / 1000)
