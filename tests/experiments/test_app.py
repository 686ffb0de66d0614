"""What the app's server accepts, and where it puts a refusal."""

import base64
import json
import re
import socket
import sys
import tempfile

import pytest

from helpers import EELWORMS, FIXTURES
from rankrl._options import OPTIONS
from rankrl.experiments._app import form
from rankrl.experiments._app.server import application, listen

GRAIN = {"name": "grain", "goal": {"max": True}}


def ask(action="rank", content=None, name="plots.csv", goals=(GRAIN,), **settings):
    sent = {
        "name": name,
        "content": base64.b64encode(EELWORMS.read_bytes() if content is None else content).decode(),
        "settings": {"treatment": "fumigant", "draws": 100} | settings,
        "goals": goals,
    }
    return json.loads(
        application().test_client().post(f"/{action}", json=sent).text.splitlines()[-1]
    )


def test_every_option_but_the_papers_model_has_a_control():
    page = application().test_client().get("/").text
    controls = {*re.findall(r'data-control="(\w+)" data-widget', page), "levels"} - {"control"}
    assert controls == OPTIONS.keys() - {"model", "u", "alpha", "chains"}


@pytest.mark.parametrize(
    ("asked", "control"),
    [
        ({"treatment": []}, "treatment"),
        ({"block": "blok"}, "block"),
        ({"block": "fumigant"}, "block"),
        ({"control": "nobody"}, "control"),
        ({"random_blocks": True}, "block"),
        ({"cells": "A0"}, "cells"),
        ({"draws": "many"}, "draws"),
        ({"dose": "fumigant"}, "dose"),
        ({"goals": []}, "goals"),
        ({"goals": [{"name": "grain", "goal": {"target": ""}}]}, "goal grain"),
        ({"goals": [{"name": "grain", "goal": {"target": "high"}}]}, "goal grain"),
        ({"goals": [GRAIN | {"priority": "first"}]}, "goal grain"),
        ({"content": b"fumigant,grain\nA,1\n,2\nB,3\n,4\n"}, "fill_down"),
        ({"content": b"%PDF-1.4"}, "file"),
        ({"content": b""}, "file"),
    ],
)
def test_a_refusal_names_the_control_that_settles_it(asked, control):
    refusal = ask(**asked)["refusal"]
    assert refusal["controls"][0] == control, refusal


def test_priorities_times_and_groups_reach_rank():
    goals = [
        {"name": "weeds", "goal": {"min": True}, "priority": 2},
        {"name": "final", "goal": {"survival": True, "horizon": 400}, "priority": 1},
    ]
    found = ask(goals=goals, by="block")["result"]
    assert "priority = { final = { survival = true" in found["goals"]
    assert "block: B4" in found["report"]


def test_the_page_can_name_no_path_or_module(tmp_path):
    for key in "data", "import", "report", "progress":
        assert f"no key {key!r}" in ask(**{key: str(EELWORMS)})["refusal"]["text"]
    assert "is empty" in ask(name=str(EELWORMS), content=b"")["refusal"]["text"]


def test_an_upload_does_not_read_the_files_beside_its_name(monkeypatch):
    (path,) = FIXTURES.glob("*.sas7bdat")
    monkeypatch.setattr("rankrl._tables.formats._catalogue_of", pytest.fail)
    seen = ask("look", path.read_bytes(), str(path), [])["result"]
    assert seen["grid"][2][0][1] == "header"


def test_other_sites_and_large_requests_are_refused():
    client = application().test_client()
    assert client.get("/").status_code == 200
    assert client.get("/", headers={"Host": "other.test"}).status_code == 400
    assert client.post("/rank", data="{}", content_type="text/plain").status_code == 415
    assert client.post("/rank", json=[1]).status_code == 400
    assert client.post("/rank", json="a" * 2 * form.LARGEST_FILE).status_code == 413


def test_it_listens_on_this_machine_only_and_keeps_no_file(tmp_path, monkeypatch, cli):
    server = listen(0)
    try:
        assert server.socket.getsockname()[0] == "127.0.0.1"
        assert server.adj.inbuf_overflow > server.adj.max_request_body_size
    finally:
        server.close()
        server.task_dispatcher.shutdown()
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "Cannot listen on port" in cli("app", "--port", taken.getsockname()[1])[2]
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    assert "result" in ask()
    assert not list(tmp_path.iterdir())


def test_without_the_extra_it_says_what_to_install(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "waitress", None)
    code, _, errors = cli("app")
    assert code == 2
    assert "pip install '.[app]'" in errors


def test_a_code_for_a_gap_is_not_shown_as_used():
    content = b"fumigant,grain\nNone,1\nNone,NA\nB,-999\nB,4\n"
    rows = ask("look", content, missing=["-999"])["result"]["grid"][2]
    assert [gaps for *_, gaps in rows] == [[], [], [1], [1], []]
