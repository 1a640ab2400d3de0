"""The decorators that compile this package's kernels, with the GIL released and a disk cache."""

import ast
import contextlib
import functools
import hashlib
import re
import sys
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba

_OPTIONS = {"nogil": True, "error_model": "numpy"}
_NEWEST_TESTED = 0, 68  # numba_hooks.py has run on numba 0.56, 0.61 and 0.68


@functools.cache
def _hooks() -> Any:
    """The module `numba_hooks`, or None if only numba's public interface can be trusted."""
    if tuple(map(int, re.findall(r"\d+", numba.__version__)[:2])) > _NEWEST_TESTED:
        return None
    try:
        from . import numba_hooks
    except ImportError:
        return None
    return numba_hooks if numba_hooks.fit() else None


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


@contextlib.contextmanager
def _cache_in(folder: Path) -> Iterator[None]:
    chosen = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)
    try:
        yield
    finally:
        numba.config.CACHE_DIR = chosen


def _plain_kernel(function: Callable[..., Any], digest: str, options: dict[str, Any]) -> Any:
    """Numba's own cache watches one file only, so each state of the sources gets its own folder."""
    from . import cache_folder  # here, so that it is no part of every kernel's digest

    if (folder := cache_folder.writable(numba.config.CACHE_DIR)) is None:
        warnings.warn(f"gr-polarlattice is {cache_folder.NONE_IS_WRITABLE}", stacklevel=1)
        return numba.njit(**options)(function)
    with _cache_in(folder / digest[:16]):
        return numba.njit(cache=True, **options)(function)


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile with numba. Use as `@kernel`, or as `@kernel(fastmath=True)` with numba's options.

    One that only kernels call compiles sooner with `no_cpython_wrapper=True`. None may recurse.
    """
    if function is None:
        return functools.partial(kernel, **options)
    options, hooks = _OPTIONS | options, _hooks()
    if hooks:
        options["no_cfunc_wrapper"] = True
    if options.get("no_cpython_wrapper") or numba.config.DISABLE_JIT:
        if hooks:
            options["pipeline_class"] = hooks.InnerCompiler
        return numba.njit(**options)(function)
    digest = sources_digest(Path(str(sys.modules[function.__module__].__file__)))
    if not hooks:
        return _plain_kernel(function, digest, options)
    dispatcher = numba.njit(**options)(function)
    hooks.report_compiling(dispatcher)
    try:
        hooks.cache_on_disk(dispatcher, digest)
    except RuntimeError:  # numba can write neither beside the sources nor in the home
        from . import cache_folder

        if folder := cache_folder.writable():
            with _cache_in(folder):
                hooks.cache_on_disk(dispatcher, digest)
        else:
            hooks.compiling.title = cache_folder.NONE_IS_WRITABLE
    return dispatcher


def step(function: Callable[..., Any]) -> Any:
    """Compile a part of a kernel. It cannot allocate, so arrays pass without reference counts."""
    return kernel(function, forceinline=True, _nrt=False, no_cpython_wrapper=True)
