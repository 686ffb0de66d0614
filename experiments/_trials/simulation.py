"""Many simulated trials of one design, and what they say about it."""

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import gymnasium as gym
import numpy as np
import pandas as pd

from rankrl._base import (
    Floats,
    PathLike,
    RankrlError,
    checked_seed,
    number,
    whole,
    write_atomically,
)
from rankrl.agents._world import problem_of
from rankrl.experiments._runner import Runner
from rankrl.experiments._specs import fingerprint
from rankrl.experiments._trials.design import Design, control_of, stored_settings
from rankrl.experiments._trials.report import trial_page
from rankrl.experiments._trials.trial import STOPS, Trial
from rankrl.experiments._truth import treatments_of

MakeEnv = Callable[[], gym.Env[Any, Any]]

_TRIALS_PER_TASK = 20
_STREAMS = {"trial": 0, "null": 1, "tuning": 2}  # A threshold is checked on trials it never saw.


@dataclass(frozen=True)
class Job:
    """Trials under one stream of seeds. Workers get this, and call it with replication numbers."""

    make_env: MakeEnv
    design: Design
    seed: int
    stream: str

    def __call__(self, keys: list[str]) -> dict[str, Any]:
        with closing(self.make_env()) as env:
            return {key: self._trial(env, int(key)) for key in keys}

    def _trial(self, env: gym.Env[Any, Any], replication: int) -> dict[str, Any]:
        seed = np.random.SeedSequence(self.seed, spawn_key=(_STREAMS[self.stream], replication))
        return Trial(env, self.design, seed, null=self.stream != "trial").run()

    def settings(self) -> dict[str, Any]:
        with closing(self.make_env()) as env:
            environment = fingerprint(env, self.design.max_units)
        return {
            "design": stored_settings(self.design),
            "seed": self.seed,
            "environment": environment,
        }


class Simulation:
    """What ``simulate_trial`` returns. ``equal`` and ``null`` are simulated on first use."""

    def __init__(self, job: Job, replications: int, runner: Runner, name: str) -> None:
        self.design, self.replications = job.design, whole("replications", replications, 2)
        self._job, self._runner, self._name = job, runner, name
        if not callable(job.make_env):
            raise RankrlError("make_env must be a function that makes the environment.")
        if not isinstance(job.design, Design):
            raise RankrlError(f"design must be a Design, not {type(job.design).__name__}.")
        with closing(job.make_env()) as env:
            self.treatments, self.features = treatments_of(env), tuple(problem_of(env)[1])
        control_of(job.design, self.treatments)

        size, looks = len(self.treatments), math.ceil(job.design.max_units / job.design.batch)
        self._stops, self._picks = np.zeros((2, replications), dtype=np.int64)
        self._peaks = np.zeros(replications)
        self._units = np.zeros((replications, size), dtype=np.int64)
        self._best = np.zeros((replications, size), dtype=bool)
        self._outcomes = np.zeros((replications, len(self.features)))
        # Whole numbers, whose sums do not depend on the order in which the trials come back
        self._units_by_look, self._best_draws = np.zeros((2, looks, size), dtype=np.int64)
        keys = [str(i) for i in range(replications)]
        with closing(runner.run(name, job.settings, job, keys, _TRIALS_PER_TASK)) as results:
            for key, trial in results:
                self._record(int(key), trial)

    def _record(self, i: int, trial: dict[str, Any]) -> None:
        self._stops[i], self._picks[i] = STOPS.index(trial["stop"]), trial["pick"]
        self._peaks[i], self._best[i, trial["best"]] = trial["peak"], True
        self._units[i], self._outcomes[i] = np.sum(trial["units"], axis=0), trial["outcomes"]
        looks = len(trial["units"])
        self._units_by_look[:looks] += trial["units"]
        self._best_draws[:looks] += trial["best_draws"]
        self._best_draws[looks:] += trial["best_draws"][-1]  # A stopped trial keeps its last.

    @cached_property
    def equal(self) -> "Simulation":
        """The same trials with equal allocation, and the same rules for stopping and dropping."""
        design = equal_allocation(self.design)
        if design == self.design:
            return self
        job = replace(self._job, design=design)
        return Simulation(job, self.replications, self._runner, f"equal-{self._name}")

    @cached_property
    def null(self) -> "Simulation":
        """The design where all arms are alike: all the control, or else all a mix of the arms."""
        if self._job.stream != "trial":
            return self
        name = self._name.replace("trials", "null")
        return Simulation(replace(self._job, stream="null"), self.replications, self._runner, name)

    def _estimates(self) -> dict[str, tuple[float, float]]:
        units = self._units.sum(axis=1)
        correct = self._best[np.arange(self.replications), self._picks]
        samples: dict[str, Any] = {f"p_{stop}": self._stops == i for i, stop in enumerate(STOPS)}
        if self._best.any():  # Otherwise the environment does not tell its truth.
            samples["p_correct"] = correct
            samples["p_wrong_winner"] = ~correct & (self._stops == 0)
            samples["share_on_best"] = (self._units * self._best).sum(axis=1) / units
        samples["mean_units"] = units
        estimates = {name: _mean(values) for name, values in samples.items()}
        estimates |= {f"units_q{q}": _quantile(units, q / 100) for q in (10, 50, 90)}
        estimates |= {
            f"p_pick[{x}]": _mean(self._picks == k) for k, x in enumerate(self.treatments)
        }
        outcomes = zip(self.features, self._outcomes.T, strict=True)
        return estimates | {f"mean[{x}]": _mean(row[row == row]) for x, row in outcomes}

    def summary(self) -> dict[str, float]:
        """Each estimate, and its Monte Carlo standard error under the same name plus ``_se``."""
        estimates = self._estimates()
        values = {name: value for name, (value, _) in estimates.items()}
        return values | {f"{name}_se": error for name, (_, error) in estimates.items()}

    def table(self) -> pd.DataFrame:
        """The estimates beside those of equal allocation, and both false-winner rates."""
        columns = {}
        for name, simulation in ("design", self), ("equal", self.equal):
            rows = {"false_winner_rate": simulation.null._estimates()["p_superiority"]}
            rows |= simulation._estimates()
            columns[name] = {row: value for row, (value, _) in rows.items()}
            columns[f"{name}_se"] = {row: error for row, (_, error) in rows.items()}
        return pd.DataFrame(columns).rename_axis("measure")

    def over_time(self) -> pd.DataFrame:
        """At each look: each arm's share of the batch in trials still running, and mean P(best)."""
        enrolled = self._units_by_look.sum(axis=1, keepdims=True)
        looks = np.minimum(
            np.arange(1, len(enrolled) + 1) * self.design.batch, self.design.max_units
        )
        parts = {
            "allocation": self._units_by_look / np.where(enrolled > 0, enrolled, np.nan),
            "p_best": self._best_draws / self._best_draws.sum(axis=1, keepdims=True),
        }
        index, arms = pd.Index(looks, name="units"), list(self.treatments)
        return pd.concat({name: pd.DataFrame(x, index, arms) for name, x in parts.items()}, axis=1)

    def report(self, path: PathLike) -> None:
        """Write a self-contained HTML report."""
        settings = self.design, self.replications, self._job.seed
        write_atomically(path, trial_page(self.table(), self.over_time(), *settings))

    def __repr__(self) -> str:
        table = pd.DataFrame(self._estimates(), index=["estimate", "se"]).T
        return f"{self.replications:,} simulated trials\n{table.round(3)}"


def _mean(values: Floats) -> tuple[float, float]:
    if values.size < 2:
        return math.nan, math.nan
    return float(values.mean()), float(values.std(ddof=1) / math.sqrt(values.size))


def _quantile(values: Any, level: float) -> tuple[float, float]:
    """Its error is a quarter of the span of the order statistics that bound it at 95%."""
    reach = 2 * math.sqrt(level * (1 - level) / values.size)
    levels = np.clip([level - reach, level, level + reach], 0, 1)
    low, middle, high = np.quantile(values, levels, method="inverted_cdf")
    return float(middle), float(high - low) / 4


def equal_allocation(design: Design) -> Design:
    return replace(design, allocation="equal", floor=0.0, cap=1.0, control_share=None)


def simulate_trial(
    make_env: MakeEnv,
    design: Design,
    replications: int = 1000,
    *,
    seed: int | None = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    out: PathLike | None = None,
    progress: bool = False,
) -> Simulation:
    """Run a design many times in a simulated world.

    Args:
        make_env: A function without arguments that makes the environment.
        seed: The same seed gives the same results, wherever and on however many workers.
        workers: Local processes. The default is one for each core.
        scheduler: The address of a Dask cluster to use instead.
        out: A folder that keeps finished trials. A later call goes on from them.
        progress: Show a bar on standard error.
    """
    runner = Runner(workers, scheduler, out, progress)
    return Simulation(
        Job(make_env, design, checked_seed(seed), "trial"), replications, runner, "trials"
    )


def tune_superiority(
    make_env: MakeEnv,
    design: Design,
    level: float = 0.05,
    replications: int = 2000,
    *,
    seed: int | None = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    out: PathLike | None = None,
    progress: bool = False,
) -> Design:
    """The design with the lowest ``superiority`` that names a false winner at most at ``level``.

    ``simulate_trial(make_env, tuned).null`` checks it on fresh seeds.
    """
    runner = Runner(workers, scheduler, out, progress)
    return tuned(make_env, design, level, replications, checked_seed(seed), runner, "tuning")


def tuned(
    make_env: MakeEnv,
    design: Design,
    level: float,
    replications: int,
    seed: int,
    runner: Runner,
    name: str,
) -> Design:
    number("The false-winner level", level, most=0.5, above=0)
    allowed = int(level * whole("replications", replications, 2))
    if allowed < 5:
        raise RankrlError(
            f"A level of {level:g} needs {math.ceil(5 / level)} replications or more."
        )
    # Until a trial stops, nothing in it depends on the threshold. So one set of trials that
    # never stop for superiority gives the false-winner rate at every threshold.
    job = Job(make_env, replace(design, superiority=None), seed, "tuning")
    peaks = np.sort(Simulation(job, replications, runner, name)._peaks)
    threshold = max(float(peaks[-allowed - 1]), 0.5)
    if threshold > 1:
        raise RankrlError(
            f"Dropping arms alone leaves a false winner in {(peaks > 1).mean():.1%} of null trials,"
            f" which is above {level:.1%}. Lower inferiority."
        )
    if threshold == 1:
        raise RankrlError(f"No threshold holds {level:.1%} with {design.draws} draws. Use more.")
    return replace(design, superiority=threshold)
