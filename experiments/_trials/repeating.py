"""A design file that repeats a simulation."""

import inspect
import tomllib
from collections.abc import Mapping
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from rankrl._base import SETTINGS_VERSION, as_scalar, toml_key, toml_lines
from rankrl._goals import Goal, goal_table
from rankrl.experiments._specs import EnvSpec, fingerprint
from rankrl.experiments._trials.design import design_table
from rankrl.experiments._trials.findings import Results
from rankrl.experiments._trials.job import Job


def _as_toml(value: Any) -> Any:
    if isinstance(value, Goal):
        return goal_table(value)
    if isinstance(value, Mapping):
        return {key: _as_toml(part) for key, part in value.items() if part is not None}
    if isinstance(value, list | tuple | range | np.ndarray):
        return [_as_toml(part) for part in value]
    if isinstance(value, Path | str | int | float | np.generic):
        return as_scalar(value)
    raise TypeError


def _as_made(job: Job, env: gym.Env[Any, Any]) -> dict[str, Any]:
    """From ``gym.make``, or from a class that is registered, perhaps with ``partial``."""
    if (spec := env.unwrapped.spec) is not None:
        return {"id": spec.id, **spec.kwargs}
    make = job.make_env if isinstance(job.make_env, partial) else partial(job.make_env)
    entry = f"{make.func.__module__}:{make.func.__name__}"
    given = inspect.signature(make.func).bind(*make.args).arguments if make.args else {}
    name = next(x for x, spec in gym.registry.items() if spec.entry_point == entry)
    return {"id": name, **given, **make.keywords}


def world_table(job: Job) -> dict[str, Any] | None:
    """The world as a file would have it, or None if that would not be the same world."""
    if isinstance(job.make_env, EnvSpec):
        table, folder = dict(job.make_env.table), job.make_env.folder
    else:
        table, folder = {}, str(Path.cwd())
        # It may be any code, and whatever cannot be written down fails on the way.
        with suppress(Exception), closing(job.make_env()) as env:
            written = tomllib.loads(toml_lines(_as_toml(_as_made(job, env))))
            with closing(EnvSpec(written, folder)()) as twin:
                steps = job.design.max_units
                table = written if fingerprint(twin, steps) == fingerprint(env, steps) else {}
    if isinstance(table.get("data"), str):
        table["data"] = str(Path(folder, table["data"]))
    return table or None


def _section(name: str, table: Mapping[str, Any]) -> str:
    """Outcomes get a line each."""
    rest = {key: value for key, value in table.items() if key != "outcomes"}
    outcomes = table.get("outcomes")
    if not isinstance(outcomes, dict):
        return f"\n[{name}]\n{toml_lines(table)}"
    return f"\n[{name}]\n{toml_lines(rest)}\n[{name}.outcomes]\n{toml_lines(outcomes)}"


def repeating_text(results: Results) -> tuple[str, bool]:
    """With what was tuned written in, and whether every world could be."""
    first = next(iter(results.values()))
    top = {"version": SETTINGS_VERSION, "replications": first.records.count, "seed": first.job.seed}
    designs = {design: found.job.design for (design, _), found in results.items()}
    jobs = {world: found.job for (_, world), found in results.items()}
    worlds = {name: world_table(job) for name, job in jobs.items()}
    text = toml_lines(top)
    for name, design in designs.items():
        text += _section(f"designs.{toml_key(name)}" if name else "design", design_table(design))
    for name, world in worlds.items():
        if world is not None:
            text += _section(f"scenarios.{toml_key(name)}" if name else "environment", world)
    return text, all(worlds.values())
