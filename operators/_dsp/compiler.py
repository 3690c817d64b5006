"""The decorator that compiles every kernel, and its cache. Importing this module loads numba.

numba's own cache writes among the installed modules, where its files outlive an uninstall. It also fails if
it cannot write, or finds a damaged file. With this one, the worst that can happen is another compilation.
"""

import contextlib
import hashlib
import logging
import os
import pickle
import sys
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from numba.misc.appdirs import user_cache_dir

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

# Reordering sums lets them use SIMD; NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"reassoc", "contract"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
_DIGEST_BYTES = 32


def compiled(function: Kernel) -> Kernel:
    """Compile at the first call with each set of argument types, or load what an earlier process compiled."""
    kernel = numba.njit(**_OPTIONS)(function)
    kernel._cache = _KernelCache(function)
    return cast(Kernel, kernel)


def cache_folders() -> list[Path]:
    """All are read, and the first that allows it is written. The environment's serves all its users."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "burstmend")]
    folders = Path(sys.prefix, "var", "cache", "burstmend"), Path(user_cache_dir("burstmend", False))
    return [folder for folder in folders if folder.is_absolute()]  # with no home, "~" stays as it is


def writable_cache_folder() -> Path | None:
    for folder in cache_folders():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    return None


@cache
def _announce() -> None:
    """Once, and only on a terminal, where someone is waiting."""
    if sys.stderr and sys.stderr.isatty():
        if writable_cache_folder():
            outlook = "Later runs start at once."
        else:
            outlook = "To keep the result, set NUMBA_CACHE_DIR to a folder that can be written."
        logging.getLogger("burstmend").warning("burstmend: compiling, which takes some seconds. %s", outlook)


@cache
def _source_digest(path: str) -> bytes:
    return hashlib.sha256(Path(path).read_bytes()).digest()


def _source_files(function: Callable[..., Any]) -> set[str]:
    """The kernel's own file, and those of the kernels that are compiled into it."""
    files = {function.__code__.co_filename}
    for name in function.__code__.co_names:
        callee = getattr(function.__globals__.get(name), "py_func", function)
        if callee is not function:
            files |= _source_files(callee)
    return files


class _KernelCache(NullCache):
    """A file for each set of argument types. It starts with a digest of its contents and of the source."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def load_overload(self, sig: Any, target_context: Any) -> CompileResult | None:
        # Stored code needs only numba's runtime. To ready the whole compiler would take half a second more.
        rtsys.initialize(target_context)
        for folder in cache_folders():
            with contextlib.suppress(Exception):
                stored = (folder / self._file_name(sig, target_context.codegen())).read_bytes()
                payload = stored[_DIGEST_BYTES:]
                if stored[:_DIGEST_BYTES] == self._digest(payload):
                    return CompileResult._rebuild(target_context, *pickle.loads(payload))
        _announce()
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        folder = writable_cache_folder()
        if folder is None or cres.library.has_dynamic_globals:  # these are addresses in this process
            return
        partial = folder / f"{os.getpid()}-{threading.get_ident()}.partial"
        with contextlib.suppress(Exception):
            try:
                payload = dumps(cres._reduce())
                partial.write_bytes(self._digest(payload) + payload)
                partial.replace(folder / self._file_name(sig, cres.codegen))
            finally:
                partial.unlink(missing_ok=True)

    def _file_name(self, sig: Any, codegen: Any) -> str:
        function = self._function
        variant = (function.__code__.co_filename, sig, codegen.magic_tuple(), sys.implementation.cache_tag)
        return f"{function.__name__}-{hashlib.sha256(repr(variant).encode()).hexdigest()[:16]}.nbi"

    def _digest(self, payload: bytes) -> bytes:
        sources = map(_source_digest, sorted({__file__, *_source_files(self._function)}))
        return hashlib.sha256(b"".join([numba.__version__.encode(), *sources, payload])).digest()
