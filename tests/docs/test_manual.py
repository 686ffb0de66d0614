"""Every example in the manual runs, and the manual matches the product."""

import importlib
import re
import shlex
import sys

import gymnasium as gym
import pytest
import typer

import rankrl.envs
from helpers import ROOT
from rankrl.agents import RankingThompson
from rankrl.experiments._cli import app

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
RUNNABLE = [
    page for page in PAGES if {"python", "sh"} & dict(BLOCK.findall(page.read_text())).keys()
]


@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: page.stem)
def test_the_examples_run(page, cli, tmp_path, monkeypatch):
    """A block that starts with a file's name is written to that file."""
    if "from stable_baselines3" in page.read_text():
        pytest.importorskip("stable_baselines3")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path, str(tmp_path)])
    names, ran = {"__name__": "__main__"}, 0
    for language, text in BLOCK.findall(page.read_text()):
        if file := re.match(r"# (\w+\.\w+)\n", text):
            (tmp_path / file[1]).write_text(text[file.end() :])
            importlib.invalidate_caches()
        elif language == "python":
            exec(compile(text, page.name, "exec"), names)
            ran += 1
        elif language == "sh":
            for program, *words in (shlex.split(line, comments=True) for line in text.splitlines()):
                if program == "rankrl":  # The others install or test, which CI does.
                    code, _, errors = cli(*words)
                    assert code == 0, errors
                    ran += 1
    assert ran


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_and_paths_lead_somewhere(page):
    text = page.read_text()
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)$", path.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", x).replace(" ", "-") for x in headings]
    for path in re.findall(r"`((?:rankrl|agents|envs|experiments)/[\w/]+\.py)`", text):
        assert (ROOT / path).exists()


def test_the_reference_has_every_public_name_and_option():
    reference = (ROOT / "docs/reference.md").read_text()
    modules = "rankrl", "rankrl.plots", "rankrl.agents", "rankrl.experiments"
    names = [name for module in modules for name in importlib.import_module(module).__all__]
    names += [*dir(rankrl.Result), *vars(RankingThompson), *vars(rankrl.experiments.Simulation)]
    for command in typer.main.get_command(app).commands.values():
        names += [option for x in command.params for option in x.opts if option.startswith("-")]
    found = set(re.findall(r"`\.?([\w-]+)", reference))
    assert {name for name in names if not name.startswith("_")} <= found
    environments = (ROOT / "docs/environments.md").read_text()
    assert all(name in environments for name in gym.registry if name.startswith("rankrl/"))
