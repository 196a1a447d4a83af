"""Keeps machine code on disk, in the folders that Numba would use. Whatever goes wrong there costs only a compile.

Numba's own cache fails on a damaged file or a full disk, and watches only the file that a function is written in.
"""

from __future__ import annotations

import hashlib
import pickle
import re
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core import caching, registry, serialize

from backfeed.grid.compiled import linking, shared

_IMPORT = re.compile(r"^(?:from (\S+) )?import (\([^)]*\)|.*)", re.MULTILINE)
_CHECKSUM_BYTES = 32


class DiskCache(caching.NullCache):
    """One file for each signature, with a checksum. There is no index for two processes to quarrel over."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self._digest = function, source_digest(function.__module__)

    @cached_property
    def _store(self) -> Any:
        try:
            return caching.CompileResultCacheImpl(self._function)
        except RuntimeError:  # no folder can be written
            return None

    @cached_property
    def _name(self) -> str:
        platform = sys.version, numba.__version__, registry.cpu_target.target_context.codegen().magic_tuple()
        return f"{self._function.__module__.rpartition('.')[2]}.{self._function.__name__}.{_hashed(platform)}"

    @property
    def _folder(self) -> Path:
        return Path(self._store.locator.get_cache_path())

    @property
    def awaits_filling(self) -> bool:
        """It could hold the function, and does not."""
        return bool(self._store) and not any(self._folder.glob(f"{self._name}.{self._digest}.*.nbc"))

    def load_overload(self, signature: Any, context: Any) -> Any:
        if not self._store:
            return None
        try:
            stored, calls, symbols, reduced = self._read(signature)
        except Exception:  # unpickling may raise anything, as when a class has moved
            return None
        if stored != signature:
            return None
        linking.bind(calls)
        if not (linking.IS_TRIED and all(map(llvm.address_of_symbol, symbols))):
            context.refresh()  # which imports most of Numba, and some of SciPy
        return self._store.rebuild(context, reduced)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not (self._store and self._store.check_cachable(compiled)):
            return
        pickled = serialize.dumps((signature, *linking.needs(compiled.library), self._store.reduce(compiled)))
        file = self._file(signature)
        draft = file.with_suffix(f".{uuid.uuid4().hex[:8]}")
        with suppress(OSError):
            try:
                for old in self._folder.glob(f"{self._name}.*"):
                    if self._digest not in old.name:
                        old.unlink(missing_ok=True)
                draft.write_bytes(hashlib.sha256(pickled).digest() + pickled)
                draft.replace(file)
            finally:
                draft.unlink(missing_ok=True)

    def _read(self, signature: Any) -> Any:
        content = self._file(signature).read_bytes()
        checksum, pickled = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if checksum != hashlib.sha256(pickled).digest():
            raise OSError("the file is damaged")
        return pickle.loads(pickled)

    def _file(self, signature: Any) -> Path:
        return self._folder / f"{self._name}.{self._digest}.{_hashed(signature)}.nbc"


def source_digest(module: str) -> str:
    """Of a loaded module's source, and that of each module of its package that it imports, however indirectly."""
    package = module.partition(".")[0]
    found = [module, shared.__name__, linking.__name__, __name__]
    for name in found:
        found += [other for other in _imports(name) if other.startswith(f"{package}.") and other not in found]
    return hashlib.sha256(b"".join(map(_source, sorted(found)))).hexdigest()[:12]


def _hashed(value: Any) -> str:
    return hashlib.sha256(str(value).encode()).hexdigest()[:12]


@cache
def _source(module: str) -> bytes:
    file = getattr(sys.modules.get(module), "__file__", None)
    return Path(file).read_bytes() if file else b""


@cache
def _imports(module: str) -> list[str]:
    """Those at the top level. Parsing the whole source would take a tenth of a small run."""
    names: set[str] = set()
    for origin, listed in _IMPORT.findall(_source(module).decode(errors="replace")):
        words = re.findall(r"[\w.]+", listed)
        names |= {origin, *(f"{origin}.{word}" for word in words)} if origin else set(words)
    return sorted(name for name in names if name in sys.modules)
