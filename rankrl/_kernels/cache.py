"""A disk cache of compiled kernels that is safe against upgrades, damage and a full disk.

Numba's own cache stamps a kernel with its file alone, though helpers from other files are compiled
into it. Here each file's checksum covers the source of all the kernels, and Numba's version.

This needs private names of Numba's. If one of them is gone, the kernel is compiled afresh. The
class extends the cache that does nothing, so Numba's own files are never read in its place.
"""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, runtime, serialize

from rankrl._base import write_atomically


@cache
def _source_stamp() -> bytes:
    digest = hashlib.sha256(numba.__version__.encode())
    digest.update(Path(__file__).read_bytes())  # Raises in a ZIP, where no file would be found.
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(hashlib.sha256(path.read_bytes()).digest())
    return digest.digest()


class KernelCache(caching.NullCache):  # type: ignore[misc]
    """A file for each signature and kind of CPU. Any failure is a cache miss."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._format = caching.CompileResultCacheImpl(function)
        self._stamp = _source_stamp()  # Of the source as it was imported

    def _path(self, signature: Any, codegen: Any) -> Path:
        key = hashlib.sha256(repr((signature, codegen.magic_tuple())).encode()).hexdigest()
        name = f"{self._format.filename_base}.{key[:16]}.kernel"
        return Path(self._format.locator.get_cache_path(), name)

    def _checksum(self, content: bytes) -> bytes:
        return hashlib.sha256(self._stamp + content).hexdigest().encode()

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            checksum, content = self._path(signature, context.codegen()).read_bytes().split(b" ", 1)
            if checksum == self._checksum(content):
                # Numba would start its whole compiler here, which takes half a second.
                runtime.rtsys.initialize(context)
                return self._format.rebuild(context, pickle.loads(content))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            if self._format.check_cachable(compiled):
                content = serialize.dumps(self._format.reduce(compiled))
                path = self._path(signature, compiled.codegen)
                write_atomically(path, self._checksum(content) + b" " + content)
