"""Run a suite, and score it."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rankrl._base import Floats, RankrlError
from rankrl._rank import rank
from rankrl._report import records
from rankrl._results import best_first
from rankrl.experiments._bench.suite import Suite
from rankrl.experiments._runner import Runner


@dataclass(frozen=True)
class Scoreboard:
    suite: Suite
    runs: dict[tuple[str, str], dict[int, dict[str, Any]]]  # By environment and agent, then seed
    failures: list[dict[str, Any]]

    def curve(self, environment: str, agent: str) -> tuple[Floats, Floats]:
        """Mean regret at the checkpoints, and its standard error."""
        curves = np.array([run["curve"] for run in self.runs[environment, agent].values()])
        return curves.mean(axis=0), _error(curves)

    def scores(self) -> list[dict[str, Any]]:
        """The statistical results, which the same seed repeats exactly."""
        rows = []
        for (environment, agent), runs in self.runs.items():
            mean, error = self.curve(environment, agent)
            pulls = np.array(
                [x for run in runs.values() if (x := run["non_best_pulls"]) is not None]
            )
            rows.append({
                "environment": environment,
                "agent": agent,
                "runs": len(runs),
                "regret": float(mean[-1]),
                "regret_se": float(error[-1]),
                "regret_p95": float(np.quantile([run["curve"][-1] for run in runs.values()], 0.95)),
                "lock_outs": float(np.mean([run["locked_out"] for run in runs.values()])),
                "correct": float(np.mean([run["correct"] for run in runs.values()])),
                "non_best_pulls": float(pulls.mean()) if pulls.size else None,
                "non_best_pulls_se": float(_error(pulls)) if pulls.size else None,
                "agreed_runs": pulls.size,
                "curve": mean.tolist(),
                "curve_se": error.tolist(),
            })  # fmt: skip
        return rows

    def timings(self) -> list[dict[str, Any]]:
        return [
            {
                "environment": environment,
                "agent": agent,
                "step_us": float(np.median([run["step_us"] for run in runs.values()])),
            }
            for (environment, agent), runs in self.runs.items()
        ]

    def ranking(self) -> list[dict[str, Any]]:
        """The agents, ranked by rankrl on regret and on non-best pulls, run against run."""
        rows = [
            (agent, environment, seed, run["curve"][-1], run["non_best_pulls"])
            for (environment, agent), runs in self.runs.items()
            for seed, run in runs.items()
        ]
        frame = pd.DataFrame(rows, columns=["agent", "environment", "seed", "regret", "pulls"])
        goals = {"regret": "min"} | ({"pulls": "min"} if frame["pulls"].notna().any() else {})
        # Positions, so that an agent called "mean" is not taken for a summary row
        names = list(self.suite.agents)
        frame["agent"] = frame["agent"].map(names.index)
        frame["block"] = frame.groupby(["environment", "seed"]).ngroup()
        try:
            result = rank(frame.drop(columns="environment"), "agent", goals, block="block")
        except RankrlError:  # Fewer than two agents finished side by side.
            return []
        summary = best_first(result.summary())[["p_best", "mean_rank", "win_share"]]
        return [{"agent": names[row.pop("name")], **row} for row in records(summary)]

    def as_json(self) -> dict[str, Any]:
        suite = self.suite
        return {
            "steps": suite.checkpoints().tolist(),
            "seeds": list(range(suite.seed, suite.seed + suite.seeds)),
            "scores": self.scores(),
            "ranking": self.ranking(),
            "failures": self.failures,
            "timings": self.timings(),
        }


def _error(values: Floats) -> Any:
    return values.std(axis=0) / np.sqrt(max(len(values) - 1, 1))


def run_suite(suite: Suite, runner: Runner) -> Scoreboard:
    keys = suite.keys()
    results = dict(runner.run("bench", suite.settings, suite, keys, together=len(suite.agents)))
    runs: dict[tuple[str, str], dict[int, dict[str, Any]]] = defaultdict(dict)
    failures = []
    for key in keys:
        environment, seed, agent = suite.names(key)
        if "error" in results[key]:
            failures.append(
                {"environment": environment, "agent": agent, "seed": seed, **results[key]}
            )
        else:
            runs[environment, agent][seed] = results[key]
    return Scoreboard(suite, dict(runs), failures)
