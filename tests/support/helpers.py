import signal
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy

ROOT = Path(__file__).parents[2]
FIXTURES = ROOT / "tests" / "fixtures"
COMMAND = [sys.executable, "-m", "rankrl.experiments._cli"]
EELWORMS = ROOT / "rankrl" / "_data" / "eelworms.csv"
EELWORM_GOALS = {"final": "min", "grain": "max", "straw": "max", "weeds": "min"}
QUICK = {"draws": 200, "chains": 1}


def table(effects, n=10, seed=0, labels=None):
    """Simulated units with normal noise: the column t, and the features x0, x1 and so on."""
    effects = np.array(effects, dtype=float).reshape(len(effects), -1)
    values = np.repeat(effects, n, axis=0)
    values += np.random.default_rng(seed).normal(size=values.shape)
    frame = pd.DataFrame(values).add_prefix("x")
    return frame.assign(t=np.repeat(labels or [f"T{k}" for k in range(len(effects))], n))


def maximise(frame):
    return {name: "max" for name in frame if name.startswith("x")}


def brute_force(scores, treatment, size, tolerance, block=None):
    """Wins and trials (K, K) of one feature, from every pair of units."""
    wins, trials = np.zeros((2, size, size))
    block = np.zeros(len(scores)) if block is None else block
    units = [unit for unit in zip(scores, treatment, block, strict=True) if not np.isnan(unit[0])]
    for a, r, here in units:
        for b, s, there in units:
            if r != s and here == there:
                trials[r, s] += 1
                wins[r, s] += 0.5 if abs(a - b) <= tolerance else a > b
    return wins, trials


def assert_mean(samples, expected, slack=0.0):
    """Within four standard errors."""
    samples = np.asarray(samples, dtype=float)
    error = samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
    assert np.all(np.abs(samples.mean(axis=0) - expected) <= 4 * error + slack), (
        samples.mean(axis=0),
        expected,
    )


def assert_covers(hits, most=0.9):
    """90% intervals held the truth neither too seldom nor too often, for so many trials.

    ``most`` is their coverage where docs/evidence.md says that they are conservative.
    """
    count = len(hits)
    highest = scipy.stats.binom.ppf(0.999, count, most)
    assert highest < count, "With so few trials, infinitely wide intervals would pass."
    assert 0.9 - 3 * np.sqrt(0.09 / count) < np.mean(hits) <= highest / count


def heed_ctrl_c():
    """For ``preexec_fn``. A background job inherits the signal as ignored, and so would a child."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


posix_only = pytest.mark.skipif(sys.platform == "win32", reason="It needs POSIX signals or limits")


_RENAMING = """
import re
from importlib.machinery import SourceFileLoader

def get_code(self, module, usual=SourceFileLoader.get_code):
    if module.partition(".")[0] == "numba":
        source, count = re.subn({pattern!r}, r"\\g<0>_renamed", self.get_source(module))
        if count:
            return compile(source, self.path, "exec")
    return usual(self, module)

SourceFileLoader.get_code = get_code
"""


def renaming_in_numba(*names):
    """The start of a program in which Numba has other names for these, as a later one might."""
    return _RENAMING.format(pattern=rf"\b({'|'.join(names)})\b")
