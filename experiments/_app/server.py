"""The routes, and the server that offers them to this machine alone."""

import logging
from importlib.resources import files
from typing import Any

from flask import Flask, Response, jsonify, render_template, request
from waitress.server import create_server

from rankrl._base import RankrlError
from rankrl._report import script_source
from rankrl.experiments._app import actions, form
from rankrl.experiments._app.streaming import lines_of

HOST = "127.0.0.1"
_LARGEST_REQUEST = form.LARGEST_FILE * 4 // 3 + 1_000_000  # The file comes in base64.
_ACTIONS = {"look": actions.look, "rank": actions.ranked, "next": actions.next_units}


def application() -> Flask:
    app = Flask(__name__, template_folder=".")
    # Another site's name, made to point here, must not count as this page.
    app.config.update(TRUSTED_HOSTS=[HOST, "localhost"], MAX_CONTENT_LENGTH=_LARGEST_REQUEST)
    policy = (
        f"default-src 'none'; script-src 'self' {script_source()}; img-src data:;"
        " style-src 'self' 'unsafe-inline'; connect-src 'self'; form-action 'none';"
        " frame-ancestors 'none'"
    )

    @app.after_request
    def guard(response: Response) -> Response:
        response.headers["Content-Security-Policy"] = policy
        response.headers["X-Content-Type-Options"] = "nosniff"
        response.headers["Cache-Control"] = "no-store"
        return response

    @app.get("/")
    def page() -> str:
        return render_template("app.html", form=form)

    @app.get("/example")
    def example() -> Response:
        return Response((files("rankrl._data") / "eelworms.csv").read_bytes(), mimetype="text/csv")

    @app.post(f"/<any({', '.join(_ACTIONS)}):action>")
    def act(action: str) -> Any:
        # Only JSON is taken, which another site's page cannot send here unasked.
        try:
            asked = form.Request.of(request.get_json())
        except RankrlError as error:
            return jsonify(refusal={"text": str(error), "controls": ["file"]}), 400
        return Response(lines_of(_ACTIONS[action], asked), mimetype="application/x-ndjson")

    return app


def listen(port: int) -> Any:
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    try:
        # Past the overflows, Waitress would put what passes through into temporary files.
        return create_server(
            application(), host=HOST, port=port, max_request_body_size=_LARGEST_REQUEST,
            inbuf_overflow=2 * _LARGEST_REQUEST, outbuf_overflow=2**40,
        )  # fmt: skip
    except OSError as error:
        raise RankrlError(f"Cannot listen on port {port}: {error.strerror}.") from None
