"""Doses, factors, baselines and random blocks, through the command line and every output."""

import html
import json
import re

import numpy as np
import pandas as pd
import pytest

import rankrl
from rankrl import plots

GOALS = ["--max", "cyield", "--max", "myield", "--draws", "200"]


@pytest.fixture
def crops(tmp_path):
    frame = rankrl.example("cowpea_maize").assign(soil=np.random.default_rng(0).normal(size=72))
    frame["cyield"] += 100 * frame["soil"]
    frame["maize"] = frame["maize"].replace("M1", "<b>$M_1$")
    frame.to_csv(tmp_path / "crops.csv", index=False)
    return tmp_path / "crops.csv"


def test_everything_at_once_repeats_from_the_reports_goals_file(cli, crops, tmp_path):
    design = "--treatment nitro --treatment maize --dose nitro --untried 5/M2 --covariates soil"
    design += " --covariates cowpea --block block --random-blocks --control"
    outputs = "--json", "--report", tmp_path / "a.html", "--csv", tmp_path / "tables"
    code, out, _ = cli("rank", crops, *design.split(), "N0 / M2", *GOALS, *outputs)
    found, page = json.loads(out), (tmp_path / "a.html").read_text()
    assert code == 0
    untried = next(x for x in found["treatments"] if x["name"] == "N5 / M2")
    assert (untried["n"], untried["win_share"]) == (0, None)
    assert found["best_dose"][0]["name"] == "nitro"
    assert [x["name"] for x in found["factors"]] == ["nitro", "maize"]
    assert found["covariates"][0]["variance_removed"] > 0.1
    assert len(found["features"][1]["dose_curve"]) == len(found["dose_curve"]) > 100
    curve = pd.read_csv(tmp_path / "tables/dose_curve.csv").query("feature == 'overall'")
    np.testing.assert_allclose(curve["index"], [x["index"] for x in found["dose_curve"]])
    assert {"factors", "interaction", "best_dose", "covariates"} < {
        x.stem for x in (tmp_path / "tables").iterdir()
    }
    assert "Against the dose" in page
    assert "Factor by factor" in page
    assert "<b>" not in page

    (tmp_path / "goals.toml").write_text(html.unescape(re.search("<pre>(.*)</pre>", page, re.S)[1]))
    again = json.loads(cli("rank", crops, "--goals", tmp_path / "goals.toml", "--json")[1])
    assert again["treatments"] == found["treatments"]


@pytest.mark.parametrize(
    "words", [["--dose", *GOALS], [*GOALS, "--dose"], [*GOALS, "--dose", "nitro"]]
)
def test_the_doses_column_may_be_left_out(cli, crops, words):
    assert cli("rank", crops, "--treatment", "nitro", *words)[1].startswith("The best dose is")


def test_groups_get_their_curves(cli, crops, tmp_path):
    words = ["--treatment", "nitro", "--dose", "--untried", "4", "--by", "cowpea"]
    assert (
        cli(
            "rank", crops, *words, *GOALS, "--report", tmp_path / "a.html", "--csv", tmp_path / "t"
        )[0]
        == 0
    )
    assert (tmp_path / "a.html").read_text().count("Against the dose") == 2
    assert pd.read_csv(tmp_path / "t/best_dose.csv")["group"].tolist() == ["C1", "C2"]


def test_next_proposes_an_untried_dose_and_passes_over_a_poor_one(cli, tmp_path):
    doses = np.repeat([0, 40, 60, 100], 10)
    frame = pd.DataFrame(
        {"d": doses, "y": np.random.default_rng(0).normal(3.0 * (doses % 100 > 0))}
    )
    (tmp_path / "a.csv").write_text(frame.to_csv(index=False) + "5,\n")
    words = [
        "--treatment",
        "d",
        "--max",
        "y",
        "--dose",
        "--untried",
        "50",
        "--untried",
        "40",
        "-n",
        "20",
        "--json",
    ]
    found = json.loads(cli("next", tmp_path / "a.csv", *words)[1])
    shares = {x["name"]: x["next"] for x in found["treatments"]}
    assert shares[5] < 2 < 20 / len(shares) < shares[50]
    assert sum(shares.values()) == 20


def test_a_factorial_prints_its_factors(cli, crops):
    out = cli(
        "rank", crops, "--treatment", "nitro", "--treatment", "cowpea", "--factorial", *GOALS
    )[1]
    assert re.search(r"^cowpea +P\(best\)", out, re.M)
    assert "interact" in out


def test_the_plotted_curve_is_the_table(crops):
    result = rankrl.rank(crops, "nitro", {"myield": "max"}, dose=True, untried=[1.5], draws=200)
    line = plots.dose_curve(result).lines[0]
    assert np.array_equal(line.get_xydata(), result.dose_curve()["index"].reset_index())
