import json
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
import threading
import time
from contextlib import closing
from dataclasses import replace
from functools import partial

import pytest

from helpers import COMMAND, FIXTURES, ROOT, heed_ctrl_c
from rankrl import RankrlError
from rankrl.envs._synthetic import Synthetic
from rankrl.experiments import Design, simulate_trial
from rankrl.experiments._runner import Runner
from rankrl.experiments._trials.trial import Trial

WORLD = partial(Synthetic, 3, 2)
DESIGN = Design(60, 20, draws=200)
VARIABLES = {"PYTHONPATH": os.pathsep.join([str(ROOT), str(ROOT / "tests/support")])}


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def kept(path):
    try:
        with closing(sqlite3.connect(f"file:{path}?mode=rw", uri=True)) as database:
            return [key for (key,) in database.execute("SELECT key FROM results")]
    except sqlite3.OperationalError:
        return []


def assert_same(first, second):
    assert first.summary() == second.summary()
    assert first.over_time().equals(second.over_time())


def test_one_worker_and_two_agree():
    one, two = (simulate_trial(lambda: Synthetic(3, 2), DESIGN, 70, workers=n) for n in (1, 2))
    assert_same(one, two)
    assert one.summary() != simulate_trial(WORLD, DESIGN, 70, workers=1, seed=1).summary()


@pytest.fixture
def cluster(tmp_path):
    """A real scheduler and two workers, on loopback."""
    file, processes = tmp_path / "scheduler.json", []

    def start(*words):
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", "dask", *words, *local]
        processes.append(
            subprocess.Popen(
                command, env=os.environ | VARIABLES, cwd=tmp_path, stderr=subprocess.DEVNULL
            )
        )

    try:
        start("scheduler", "--port", "0", "--scheduler-file", file)
        wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        address = json.loads(file.read_text())["address"]
        for _ in range(2):
            start("worker", address, "--nthreads", "1", "--no-nanny")
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_dask_cluster_agrees_even_when_a_worker_is_killed(cluster, tmp_path):
    from distributed import Client

    address, workers = cluster
    with Client(address) as client:
        client.wait_for_workers(2, timeout=120)
    expected = simulate_trial(WORLD, DESIGN, 400, workers=1)
    assert_same(simulate_trial(WORLD, DESIGN, 400, scheduler=address), expected)

    done_at_the_kill = []

    def kill_one():
        done_at_the_kill.extend(wait_until(lambda: kept(tmp_path / "trials.sqlite")))
        workers[0].kill()

    killer = threading.Thread(target=kill_one)
    killer.start()
    survived = simulate_trial(WORLD, DESIGN, 400, scheduler=address, out=tmp_path)
    killer.join()
    assert 0 < len(done_at_the_kill) < 400
    assert_same(survived, expected)


def test_a_run_resumes_and_refuses_other_settings(tmp_path, monkeypatch):
    expected = simulate_trial(WORLD, DESIGN, 30, workers=1)
    simulate_trial(WORLD, DESIGN, 25, workers=1, out=tmp_path)
    ran, run = [], Trial.run
    monkeypatch.setattr(Trial, "run", lambda trial: ran.append(trial) or run(trial))
    assert_same(simulate_trial(WORLD, DESIGN, 30, workers=1, out=tmp_path), expected)
    assert len(ran) == 5
    others = {
        "design.floor": (WORLD, replace(DESIGN, floor=0.1), 0),
        "environment.outcomes": (partial(Synthetic, 3, 2, correlation=0.1), DESIGN, 0),
        "seed": (WORLD, DESIGN, 1),
    }
    for difference, (world, design, seed) in others.items():
        with pytest.raises(RankrlError, match=f"other settings: the difference is in {difference}"):
            simulate_trial(world, design, 30, seed=seed, workers=1, out=tmp_path)


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_stopped_benchmark_resumes_without_repeating(tmp_path, stop):
    (tmp_path / "suite.toml").write_text(
        'steps = 20\nseeds = 24\n[environments.coins]\nimport = "plug_ins:Coins"\n'
        '[agents.first]\nimport = "plug_ins:First"\npause = 0.1\n'
    )
    command = [*COMMAND, "bench", "suite.toml", "--json", "--out", "out", "--workers"]
    options = {"cwd": tmp_path, "text": True, "stderr": subprocess.PIPE}
    process = subprocess.Popen(
        [*command, "2"], env=os.environ | VARIABLES, preexec_fn=heed_ctrl_c, **options
    )
    wait_until(lambda: len(kept(tmp_path / "out/bench.sqlite")) > 2)
    process.send_signal(stop)
    errors = process.communicate(timeout=60)[1]  # It would wait on workers that outlive the run.
    assert process.returncode != 0
    assert "Traceback" not in errors
    finished = {int(key.split("/")[1]) for key in kept(tmp_path / "out/bench.sqlite")}
    assert len(finished) < 24

    variables = os.environ | VARIABLES | {"PLUG_IN_LOG": str(tmp_path / "log")}
    output = subprocess.check_output([*command, "1"], env=variables, **options)
    assert json.loads(output)["scores"][0]["runs"] == 24
    made = list(map(int, (tmp_path / "log").read_text().split()))[1:]  # The first checks the file.
    assert set(made) == set(range(24)) - finished


def test_a_store_of_version_1_opens_whole(tmp_path, monkeypatch):
    shutil.copy(FIXTURES / "trials-v1.sqlite", tmp_path / "trials.sqlite")
    monkeypatch.setattr(Trial, "run", None)
    summary = simulate_trial(
        partial(Synthetic, effects=[0, 1], outcome="binary"), DESIGN, 4, out=tmp_path
    ).summary()
    assert (summary["mean_units"], summary["p_correct"]) == (45, 1)


def test_damaged_and_newer_stores(tmp_path):
    def open_store():
        return list(Runner(1, out=tmp_path).run("x", dict, lambda keys: {"a": {}}, ["a"]))

    assert open_store() == [("a", {})]
    with closing(sqlite3.connect(tmp_path / "x.sqlite")) as database:
        database.execute("PRAGMA user_version = 2")
    with pytest.raises(RankrlError, match="newer rankrl"):
        open_store()
    (tmp_path / "x.sqlite").write_text("not a database" * 100)
    with pytest.raises(RankrlError, match="Cannot keep results"):
        open_store()
