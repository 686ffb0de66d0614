"""``rankrl demo``."""

import gymnasium as gym
import numpy as np
import pandas as pd

import rankrl.envs
from rankrl.agents import RankingThompson, Uniform
from rankrl.experiments._cli.ranking import show_result
from rankrl.experiments._cli.terminal import say, show_table, warn
from rankrl.experiments._loop import run

_GOALS = {"final": "min", "grain": "max", "straw": "max", "weeds": "min"}
_STEPS = 500


def demo() -> None:
    """Rank a real experiment, and then run the agent on a replay of it."""
    plots = rankrl.example("eelworms")
    say(
        "1. A real experiment: four soil fumigants and a control, on 48 plots (Rothamsted, 1935).",
        "   The goals are few eelworms, much grain, much straw and few weeds.",
        "",
    )
    result = rankrl.rank(plots, treatment="fumigant", goals=_GOALS, block="block")
    show_result(result)
    say(*result.notes)
    warn(result.warnings)

    env = gym.make("rankrl/Replay-v0", data=plots, treatment="fumigant", goals=_GOALS)
    adaptive = run(RankingThompson.for_env(env, seed=0), env, _STEPS)
    equal = run(Uniform.for_env(env, seed=0), env, _STEPS)
    say(
        "",
        f"2. The agent starts from nothing, and treats {_STEPS} plots drawn again from those 48.",
        "",
    )
    size = len(result.treatments)
    table = pd.DataFrame(
        {
            "first 50 plots": np.bincount(adaptive.actions[:50], minlength=size),
            "all plots": np.bincount(adaptive.actions, minlength=size),
            "true index": env.get_wrapper_attr("true_index"),
        },
        pd.Index(result.treatments, name="treatment"),
    )
    show_table(table.sort_values("all plots", ascending=False))
    say(
        "",
        f"Its regret, the index lost by not always choosing the best, is {adaptive.regret[-1]:.0f}."
        f" With equal allocation it is {equal.regret[-1]:.0f}.",
        "Your own table: rankrl rank FILE --treatment COL --max COL --min COL --report out.html",
    )
