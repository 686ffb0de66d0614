"""What the command line shows of a table, and how it fits a terminal."""

import json
import re
import shlex

import pytest

from helpers import EELWORMS
from rankrl._report.numbers import percent


@pytest.mark.parametrize(
    ("text", "treatments"),
    [
        ("Trial\nplot;my diet;gain\n1;oat;4,1\n2;oat;NA\n3;rye;5,2\n4;rye;5,8\n", ["oat", "rye"]),
        ("dose,y\n0,1.5\n0,2.5\n5,3.1\n5,2.2\n", [0, 5]),
        ("task,p,q\na,1.5,2.1\nb,0.5,0.7\nc,3.3,3.1\n", ["p", "q"]),
        ("Method,iris,wine\nA,0.5,0.7\nB,0.6,0.8\n", ["A", "B"]),
        ("t,A,A,B,B\ny,4.1,3.8,5.2,5.9\n", ["A", "B"]),
        ("t,y,,\nA,4.1,3.8,4.6\nB,4.4,5.2,5.9\n", ["A", "B"]),
        ("Time (h),A,B,Avg\n1,4.1,5.1,4.6\n2,3.8,5.8,4.8\n3,4.6,6.6,5.6\n", ["A", "B"]),
        ("feed,Rep1,Rep2\noat,1,2\nrye,4,3\n", ["oat", "rye"]),
    ],
)
def test_without_goals_it_gives_a_command_that_runs(cli, tmp_path, text, treatments):
    (tmp_path / "a b.csv").write_text(text)
    code, out, _ = cli("rank", tmp_path / "a b.csv")
    assert code == 0
    found = json.loads(cli(*shlex.split(out.splitlines()[-1])[1:], "--json")[1])
    assert [x["name"] for x in found["treatments"]] == treatments


def test_each_columns_kind_is_shown(cli, tmp_path):
    (tmp_path / "a.csv").write_text(
        "id,t,y,ok,m\n1,a,1.5,yes,1 ± 2\n2,a,,no,2 ± 1\n3,b,2,no,3 ± 1\n"
    )
    columns = json.loads(cli("rank", tmp_path / "a.csv", "--json")[1])["columns"]
    assert [x["kind"] for x in columns] == [
        "row numbers",
        "2 labels",
        "numbers",
        "yes or no",
        "means with spreads",
    ]
    assert [x["missing"] for x in columns] == [0, 0, 1, 0, 0]
    assert cli("next", tmp_path / "a.csv")[0] == 2


def test_a_target_may_be_a_word_of_the_scale(cli, tmp_path):
    (tmp_path / "a.csv").write_text("t,salt\n" + "a,right\nb,much\nc,little\n" * 6)
    (tmp_path / "g.toml").write_text(
        '[levels]\nsalt = ["little", "right", "much"]\n[goals]\nsalt = { target = "much" }'
    )
    words = "rank", tmp_path / "a.csv", "--treatment", "t", "--goals", tmp_path / "g.toml"
    assert cli(*words)[1].startswith("b is the best")
    assert cli(*words, "--target", "salt=right")[1].startswith("a is the best")
    assert "Did you mean 'right'" in cli(*words, "--target", "salt=rihgt")[2]


def test_only_a_winner_is_printed_at_95_per_cent():
    assert [percent(x) for x in (0.944, 0.946, 0.9499, 0.95)] == ["94%", "94.6%", "94.9%", "95%"]


@pytest.mark.parametrize("width", [24, 40, 61])
def test_numbers_stay_whole_in_a_narrow_terminal(cli, monkeypatch, width):
    words = "rank", EELWORMS, "--treatment", "fumigant", "--max", "grain"
    numbers = sorted(re.findall(r"[\d.]*\d%?", cli(*words)[1]))
    monkeypatch.setenv("COLUMNS", str(width))
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    out = re.sub("\x1b\\[[\\d;]*m", "", cli(*words)[1])
    assert max(map(len, out.splitlines())) <= width
    assert sorted(re.findall(r"[\d.]*\d%?", out)) == numbers
