"""A page is a list of blocks. The template escapes all their text."""

import base64
from collections.abc import Callable, Mapping
from functools import cache
from typing import TYPE_CHECKING, Any

import pandas as pd

from rankrl._base import __version__
from rankrl._report.numbers import cell_texts, printable

if TYPE_CHECKING:
    import jinja2
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@cache
def _template(name: str) -> "jinja2.Template":
    import jinja2

    loader = jinja2.PackageLoader("rankrl._report", ".")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    return environment.get_template(name)


class Page:
    def __init__(self) -> None:
        self._blocks: list[dict[str, Any]] = []

    def add(self, kind: str, *texts: object) -> None:
        """``kind`` is answer, heading, subheading, text, note or warning."""
        self._blocks += [{"kind": kind, "text": printable(text)} for text in texts if text]

    def code(self, text: str) -> None:
        self._blocks.append({"kind": "code", "text": text})

    def table(
        self, frame: pd.DataFrame, names: Mapping[str, str] | None = None, chances: bool = False
    ) -> None:
        header, rows = cell_texts(frame, chances)
        header = [(names or {}).get(name, name) for name in header]
        self._blocks.append(
            {"kind": "table", "header": header, "rows": rows, "labels": frame.index.nlevels}
        )

    def figure(self, figure: "Figure", description: str, half: bool = False) -> None:
        from rankrl._report.drawing import rendered

        # As an image, so that nothing inside the SVG can touch the page.
        data = base64.b64encode(rendered(figure, "svg")).decode()
        self._blocks.append(
            {"kind": "figure", "data": data, "text": printable(description), "half": half}
        )

    def plot(
        self, draw: Callable[["Axes"], object], description: str, height: float, half: bool = False
    ) -> None:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(4.6 if half else 9.2, height), layout="constrained")
        draw(figure.subplots())
        self.figure(figure, description, half)

    def html(self, title: str) -> str:
        return _template("page.html").render(
            title=printable(title), blocks=self._blocks, version=__version__
        )

    def fragment(self) -> str:
        return _template("blocks.html").render(blocks=self._blocks)
