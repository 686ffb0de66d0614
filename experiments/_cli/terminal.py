"""Output. Results go to standard output and the rest to standard error. None of it is markup."""

import json
import math
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import pandas as pd
from numba.core import event

from rankrl._report import cell_texts, printable


def say(*lines: str | None) -> None:
    for line in lines:
        if line is not None:
            print(printable(line))


def tell(*lines: str) -> None:
    sys.stdout.flush()
    for line in lines:
        print(printable(line), file=sys.stderr, flush=True)


def warn(warnings: Iterable[str]) -> None:
    tell(*(f"Warning: {warning}" for warning in warnings))


def show_table(
    frame: pd.DataFrame, names: Mapping[str, str] | None = None, chances: bool = False
) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    header, rows = cell_texts(frame, chances)
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for i, name in enumerate(header):
        label = i < frame.index.nlevels
        heading = Text((names or {}).get(name, name))
        table.add_column(heading, justify="left" if label else "right", overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    # In a file or a pipe, a row stays on one line.
    Console(width=None if sys.stdout.isatty() else 10_000).print(table)


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(part) for part in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def json_text(value: Mapping[str, Any]) -> str:
    return json.dumps(_finite(value), indent=1, default=str, allow_nan=False)


class _CompileListener(event.Listener):  # type: ignore[misc]
    told = False

    def on_start(self, _: object) -> None:
        if not self.told:
            self.told = True
            tell("Compiling for this machine. That takes some seconds, on the first run only.")

    def on_end(self, _: object) -> None:
        pass


@contextmanager
def compile_notice() -> Iterator[None]:
    with event.install_listener("numba:compile", _CompileListener()):
        yield
