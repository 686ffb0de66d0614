"""Numba's disk cache, made safe against upgrades, damage and a full disk.

Numba stamps a kernel with its own file alone, though the code has helpers from other files
compiled into it. Here the stamp is the source of them all. A cache that fails is a cache miss.
"""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import caching
from numba.core.runtime import rtsys


@cache
def _source_stamp() -> str:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()


class _CheckedFiles(caching.IndexDataCacheFile):  # type: ignore[misc]
    """An entry carries its checksum and its key, since the index is written before it is."""

    def _load_index(self) -> Any:
        try:
            return super()._load_index()
        except Exception:  # Unpickling a damaged file can raise anything.
            return {}

    def save(self, key: Any, data: Any) -> None:
        content = self._dump((self._source_stamp, self._version, key, data))
        super().save(key, (hashlib.sha256(content).digest(), content))

    def load(self, key: Any) -> Any:
        checksum, content = super().load(key) or (None, b"")
        if checksum != hashlib.sha256(content).digest():
            return None
        *identity, data = pickle.loads(content)
        return data if identity == [self._source_stamp, self._version, key] else None


class KernelCache(caching.FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, _source_stamp())

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba would first spend half a second on its compiler, which is not needed."""
        try:
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception:
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, compiled)
