"""Each row of the manual's table of designs runs, on a simulated table of that design."""

import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest

from helpers import ROOT

# The columns of each design. All are crossed, so an inner one's labels start again.
LAYOUTS = {
    "Complete or incomplete blocks, matched pairs": {"block": 6, "t": 4},
    "A factorial": {"a": 2, "b": 3, "i": 4},
    "A dose series": {"dose": 5, "i": 4},
    "A split plot": {"block": 6, "a": 3, "b": 4},
    "A strip plot": {"block": 6, "a": 3, "b": 4},
    "A split-split plot": {"block": 6, "a": 2, "b": 2, "c": 3},
    "Rows and columns, a Latin square": {"row": 6, "col": 6},
    "An alpha design": {"rep": 3, "block": 6, "i": 4},
    "Sites, with blocks inside them": {"site": 6, "rep": 3, "t": 4},
    "Sites and years": {"site": 4, "year": 4, "rep": 2, "t": 4},
    "Subsamples, clusters": {"t": 3, "pot": 5, "i": 4},
    "Repeated measures": {"t": 3, "pot": 5, "day": 4},
    "A cross-over": {"subject": 12, "period": 6},
    "Seeds × tasks": {"task": 6, "t": 3, "seed": 4},
    "Episodes within seeds": {"task": 6, "t": 3, "seed": 4, "i": 3},
    "Folds of several data sets": {"dataset": 8, "t": 3, "fold": 5},
}
SECTION = (ROOT / "docs/use-the-design.md").read_text().split("## My design")[1].split("\n## ")[0]
ROWS = dict(re.findall(r"^\| ([^|]+) \| `(--[^`]+)`", SECTION, re.MULTILINE))


def table_of(design, terms):
    sizes, random = LAYOUTS[design], np.random.default_rng(0)
    frame = pd.MultiIndex.from_product(map(range, sizes.values()), names=sizes).to_frame(False)
    if "rep" in sizes and "t" not in sizes:
        frame["t"] = np.concatenate([random.permutation(24) for _ in range(3)])
    elif "t" not in sizes:
        frame["t"] = frame.iloc[:, :2].sum(axis=1) % 6
    frame["y"] = random.normal(size=len(frame))
    for term in terms:
        codes = frame.groupby(term.split(":")).ngroup()
        frame["y"] += random.normal(0, 2, codes.max() + 1)[codes]
    return frame


def test_every_design_has_its_row():
    assert ROWS.keys() == LAYOUTS.keys()


@pytest.mark.parametrize("design", ROWS)
def test_the_options_run_and_find_the_terms(design, cli, tmp_path):
    words, terms = shlex.split(ROWS[design]), re.findall(r"--random (\S+)", ROWS[design])
    table_of(design, terms).to_csv(tmp_path / "a.csv", index=False)
    words += [] if "--treatment" in words else ["--treatment", "t"]
    code, printed, errors = cli(
        "rank", tmp_path / "a.csv", *words, "--max", "y", "--draws", 100, "--json"
    )
    assert code == 0, errors
    found = json.loads(printed)
    assert all(x["low"] < x["mean"] < x["high"] for x in found["effects"][0]["treatments"])
    if terms:
        shares = found["variance_shares"][0]
        assert list(shares) == ["name", *terms, "noise"]
        assert shares["noise"] < 0.5
