"""Finished replications on disk, so that a stopped run can go on (docs/saved-format.md)."""

import json
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from rankrl._base import PathLike, RankrlError, __version__, listing, make_folder, option

VERSION = 2
NEWER = "newer"  # Settings under this key are compared only with a store that has them.
_ONLY_RELEASE_OF_VERSION_1 = "0.1.0"


def _flat(value: Any, prefix: str = "") -> dict[str, Any]:
    if not isinstance(value, dict):
        return {prefix.rstrip("."): value}
    return {k: v for key, part in value.items() for k, v in _flat(part, f"{prefix}{key}.").items()}


def kept_settings(folder: PathLike, name: str) -> dict[str, Any]:
    """Empty if there is no such store, or it cannot be read."""
    address = f"{Path(folder, f'{name}.sqlite').resolve().as_uri()}?mode=ro"
    with (
        suppress(sqlite3.Error, ValueError),
        closing(sqlite3.connect(address, uri=True)) as database,
    ):
        return dict(json.loads(database.execute("SELECT json FROM settings").fetchone()[0]))
    return {}


class Store:
    """One SQLite file, whose commits survive a kill. It holds one set of settings."""

    def __init__(self, folder: PathLike, name: str, settings: Mapping[str, Any]) -> None:
        self.path = make_folder(folder) / f"{name}.sqlite"
        text = json.dumps(settings, default=str)
        with self._errors():
            self._database = database = sqlite3.connect(self.path, timeout=60)
        try:
            with self._errors(), database:
                database.execute("BEGIN IMMEDIATE")
                version = database.execute("PRAGMA user_version").fetchone()[0]
                if version == 0:
                    database.execute("CREATE TABLE settings (json TEXT)")
                    database.execute("CREATE TABLE results (key TEXT PRIMARY KEY, json TEXT)")
                    database.execute("INSERT INTO settings VALUES (?)", (text,))
                self._check(version, json.loads(text))
                if version < 2:
                    default = f"DEFAULT '{_ONLY_RELEASE_OF_VERSION_1}'"
                    database.execute(f"ALTER TABLE results ADD COLUMN rankrl TEXT {default}")
                    database.execute(f"PRAGMA user_version = {VERSION}")
        except RankrlError:
            database.close()
            raise

    def _check(self, version: int, settings: dict[str, Any]) -> None:
        if version > VERSION:
            raise RankrlError(
                f"{self.path} has format version {version}, from a newer rankrl. Upgrade rankrl."
            )
        old = _flat(json.loads(self._database.execute("SELECT json FROM settings").fetchone()[0]))
        new = _flat(settings)
        keys = [key for key in {**old, **new} if key in old or not key.startswith(f"{NEWER}.")]
        if changed := [
            key.removeprefix(f"{NEWER}.") for key in keys if old.get(key) != new.get(key)
        ]:
            raise RankrlError(
                f"{self.path} holds results from other settings: the difference is in"
                f" {listing(changed)}. Give another folder as {option('out')}, or delete that"
                " file.",
                options=["out"],
            )

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, json.JSONDecodeError) as error:
            raise RankrlError(f"Cannot keep results in {self.path}: {error}.") from None

    def results(self) -> Iterator[tuple[str, str, Any]]:
        """Each one's key, the version of rankrl that made it, and the result."""
        with self._errors():
            for key, release, text in self._database.execute(
                "SELECT key, rankrl, json FROM results"
            ):
                yield key, release, json.loads(text)

    def add(self, results: Mapping[str, Any]) -> None:
        rows = [(key, json.dumps(result), __version__) for key, result in results.items()]
        with self._errors(), self._database:
            self._database.executemany("INSERT OR IGNORE INTO results VALUES (?, ?, ?)", rows)

    def close(self) -> None:
        self._database.close()
