"""The decorators that compile this package's kernels, with the GIL released and a disk cache."""

import ast
import contextlib
import functools
import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache


@functools.cache
def _imported_files(path: Path) -> list[Path]:
    """The files of the modules that a file imports relatively, whatever it takes from them."""
    files = []
    for node in ast.parse(path.read_bytes()).body:
        if isinstance(node, ast.ImportFrom) and node.level:
            home = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            for module in (home, *(home / alias.name for alias in node.names)):
                files += [module.with_suffix(".py"), module / "__init__.py"]
    return [file for file in files if file.is_file()]


@functools.cache
def sources_digest(path: Path) -> str:
    """A hash of a file and of all that it imports, since constants are compiled in too."""
    files = [path]
    for file in files:
        files += [other for other in dict.fromkeys(_imported_files(file)) if other not in files]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


class _Cache(FunctionCache):
    """Numba watches a kernel's own file only, and would keep stale copies of what it calls."""

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        source = Path(str(sys.modules[self._py_func.__module__].__file__))
        return super()._index_key(sig, codegen), sources_digest(source)

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk costs a recompilation, not the run
            super().save_overload(sig, data)


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile with numba. Use as `@kernel`, or as `@kernel(fastmath=True)` with numba's options."""
    if function is None:
        return functools.partial(kernel, **options)
    compiled = numba.njit(nogil=True, error_model="numpy", **options)(function)
    with contextlib.suppress(RuntimeError):  # no folder is writable: compile at every start
        compiled._cache = _Cache(function)
    return compiled


def step(function: Callable[..., Any]) -> Any:
    """Compile a part of a kernel. It cannot allocate, so arrays pass without reference counts."""
    return numba.njit(
        nogil=True, error_model="numpy", forceinline=True, _nrt=False, no_cpython_wrapper=True
    )(function)
