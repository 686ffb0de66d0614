"""``rankrl app``."""

import webbrowser
from importlib.util import find_spec
from typing import Annotated

from typer import Option

from rankrl._base import RankrlError, whole
from rankrl.experiments._cli.terminal import tell


def open_page(
    port: Annotated[int, Option(help="The default is any free one.", show_default=False)] = 0,
    no_browser: Annotated[bool, Option("--no-browser", help="Only print the address.")] = False,
) -> None:
    """Rank a table on a page in your browser. Nothing leaves this machine."""
    if not all(map(find_spec, ("flask", "waitress"))):
        raise RankrlError(
            "The page needs the app extra. In rankrl's folder, run: pip install '.[app]'"
        )
    from rankrl.experiments._app.server import listen

    server = listen(whole("port", port, 0, 65535))
    address = f"http://127.0.0.1:{server.effective_port}/"
    tell(f"rankrl is at {address}", "Press Ctrl-C to stop it.")
    if not no_browser:
        webbrowser.open(address)
    server.run()
