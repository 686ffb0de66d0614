"""Output. Results go to standard output and the rest to standard error. None of it is markup."""

import json
import shutil
import sys
import textwrap
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TextIO

import pandas as pd
from numba.core import event

from rankrl._base import RankrlWarning
from rankrl._report import cell_texts, printable


def _wrapped(line: str, stream: TextIO) -> str:
    """A terminal would break it in the middle of a number. In a file or a pipe, it stays whole."""
    if not stream.isatty():
        return printable(line)
    width = shutil.get_terminal_size().columns
    return textwrap.fill(printable(line), width, break_long_words=False, break_on_hyphens=False)


def say(*lines: str | None) -> None:
    for line in lines:
        if line is not None:
            print(_wrapped(line, sys.stdout))


def tell(*lines: str) -> None:
    sys.stdout.flush()
    for line in lines:
        print(_wrapped(line, sys.stderr), file=sys.stderr, flush=True)


def warn(lines: Iterable[str]) -> None:
    tell(*(f"Warning: {line}" for line in lines))


def show_table(
    frame: pd.DataFrame, names: Mapping[str, str] | None = None, chances: bool = False
) -> None:
    from rich import box
    from rich.cells import cell_len
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    header, rows = cell_texts(frame, chances)
    header, labels = [(names or {}).get(name, name) for name in header], frame.index.nlevels
    widths = [max(map(cell_len, column)) for column in zip(header, *rows, strict=True)]
    # In a file or a pipe, a row stays on one line.
    room = shutil.get_terminal_size().columns if sys.stdout.isatty() else 10_000
    for k, part in enumerate(_parts(widths, labels, room)):
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
        for i in part:
            side: Any = "left" if i < labels else "right"
            table.add_column(Text(header[i]), justify=side, overflow="fold", no_wrap=i >= labels)
        for row in rows:
            table.add_row(*(Text(row[i]) for i in part))
        say("" if k else None)
        Console(width=room).print(table)


def _parts(widths: list[int], labels: int, room: int) -> list[list[int]]:
    """The columns of each table that fits. Labels may fold, and come again in each."""
    first = min(sum(widths[:labels]) + 2 * labels, room // 2)
    parts, used = [list(range(labels))], first
    for i in range(labels, len(widths)):
        if used + widths[i] > room and len(parts[-1]) > labels:
            parts, used = [*parts, list(range(labels))], first
        parts[-1].append(i)
        used += widths[i] + 2
    return parts


def json_text(value: Mapping[str, Any]) -> str:
    """JSON has no NaN or infinity, so they become null."""
    finite = json.loads(json.dumps(value, default=str), parse_constant=lambda _: None)
    return json.dumps(finite, indent=1)


class _CompileListener(event.Listener):  # type: ignore[misc]
    told = False

    def on_start(self, _: object) -> None:
        if not self.told:
            self.told = True
            tell("Compiling for this machine. That can take a minute, and is kept for later runs.")

    def on_end(self, _: object) -> None:
        pass


@contextmanager
def compile_notice() -> Iterator[None]:
    with event.install_listener("numba:compile", _CompileListener()):
        yield


@contextmanager
def warnings_for_users() -> Iterator[None]:
    """rankrl's own are for the user, who has no line of code to be pointed to."""
    usual = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        if issubclass(category, RankrlWarning):
            warn([str(message)])
        else:
            usual(message, category, *where, **more)

    with warnings.catch_warnings():
        warnings.simplefilter("default", RankrlWarning)
        warnings.showwarning = show
        yield
