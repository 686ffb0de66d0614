"""Work beside an earlier commit, which is taken from the clone. It needs Linux."""

import compileall
import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.measures import EELWORMS, Row, normal_effects, table_of
from rankrl._base import Floats

_BASE = os.environ.get("BASE", "6a9b320")
_ROOMS = ["agents", "envs", "experiments"]


def _unpack(commit: str, folder: Path) -> dict[str, str]:
    """In its installed shape. Gives the variables under which Python finds it."""
    for rooms, place in (["rankrl"], ""), (_ROOMS, "rankrl"):
        content = subprocess.check_output(["git", "archive", commit, *rooms])
        with tarfile.open(fileobj=io.BytesIO(content)) as archive:
            archive.extractall(folder / place, filter="data")
    for source in str(folder), "rankrl", *_ROOMS:
        compileall.compile_dir(source, quiet=2)  # As pip does
    return {"PYTHONPATH": str(folder)}


def _run(words: list[str], variables: dict[str, str]) -> tuple[float, float]:
    """Seconds and peak megabytes."""
    script, start = str(Path(__file__).with_name("workloads.py")), time.perf_counter()
    command, variables = [sys.executable, "-P", script, *words], {**os.environ, **variables}
    output = subprocess.run(command, env=variables, check=True, capture_output=True).stdout
    seconds, megabytes = map(float, output.split()[-2:])
    return seconds or time.perf_counter() - start, megabytes


def _in_turns(*runs: tuple[list[str], dict[str, str]], rounds: int = 5) -> Floats:
    return np.asarray(np.median([[_run(*run) for run in runs] for _ in range(rounds)], axis=0))


def kernels() -> Iterator[Row]:
    """In CPU time, which other work on the machine disturbs less."""
    with tempfile.TemporaryDirectory() as name:
        trees = [{}, _unpack(_BASE, Path(name, "old"))]
        caches = [{"NUMBA_CACHE_DIR": str(Path(name, str(i)))} for i in range(7)]
        first = [
            [_run(["whole", *EELWORMS], tree | cache)[0] for tree in trees] for cache in caches
        ]
        ours, old = np.median(first, axis=0)
        yield f"The first run ever; {_BASE}", ours, old, "s"
        for work, words, scale, unit in (
            ("Sampling, default prior", ["sampler", "default"], 1e3, "ms"),
            ("Sampling, paper's prior", ["sampler", "paper"], 1e3, "ms"),
            ("Sampling, doses", ["sampler", "dose"], 1e3, "ms"),
            ("select + update, K=10, M=4", ["step"], 1e6, "µs"),
        ):
            ours, old = scale * _in_turns(*[(words, tree) for tree in trees], rounds=7)[:, 0]
            yield f"{work}; {_BASE}", ours, old, unit


def release() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder, ranking = Path(name), ["command", *EELWORMS]
        trees = [{}, _unpack(_BASE, folder / "old")]
        table, page = str(folder / "long.csv"), str(folder / "report.html")
        frame = table_of(normal_effects(10, 6), 10**5).add_prefix("x").round(4)
        frame.sample(frac=1, random_state=0).to_csv(table, index=False)
        reading = ["command", "rank", table, "--treatment=xt", *(f"--max=x{j}" for j in range(6))]
        for work, words in {
            "rankrl rank": ranking,
            "With 9 treatments and --report": [*ranking, "--treatment=dose", "--report", page],
            "A simulated trial": ["trial"],
            "probabilities, K=1,000, M=2": ["probabilities"],
            "A CSV of 10⁶ rows and 7 columns": reading,
        }.items():
            runs = [(words, tree) for tree in trees]
            runs += [(["read_csv", table], {})] * (words is reading)
            ours, old, *plain = _in_turns(*runs)
            unit, scale = ("ms", 1000) if words == ["trial"] else ("s", 1)
            yield f"{work}; {_BASE}", scale * ours[0], scale * old[0], unit
        yield f"Its memory; {_BASE}", ours[1], old[1], "MB"
        yield "Its time; a process that runs pandas.read_csv", ours[0], plain[0][0], "s"
