"""The decorators that compile this package's kernels, with the GIL released and a disk cache.

Every use of numba's internals is here. They are tested on numba 0.56, 0.61 and 0.68.
"""

import ast
import contextlib
import functools
import hashlib
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock

from ..progress import Task

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_LOCK_SECONDS = 300  # another process that holds a kernel for longer has been suspended
_compiling = Task("compiling, on first use only")
_begun: list[str] = []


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

    @contextlib.contextmanager
    def exclusive(self) -> Iterator[None]:
        """Keep other processes off this kernel: numba's index is not safe for two writers.

        They then load what this one compiles. Callers lock before callees, so none can deadlock.
        """
        with contextlib.ExitStack() as stack:
            with contextlib.suppress(OSError, ImportError):  # a system that takes no locks
                name = f"{self._py_func.__module__.split('.')[-1]}.{self._py_func.__name__}.lock"
                file = stack.enter_context(open(Path(self.cache_path, name), "ab"))
                if not _try_lock(file):
                    self._wait_for(file)
            yield

    def _wait_for(self, file: Any) -> None:
        _compiling.status = f"another process is compiling {self._py_func.__name__}"
        deadline = time.monotonic() + _LOCK_SECONDS
        with _compiling.running():
            while not _try_lock(file):
                if time.monotonic() > deadline:
                    self.disable()
                    return
                time.sleep(0.05)


def _try_lock(file: Any) -> bool:
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


class _InnerLibrary(JITCodeLibrary):
    """Holds LLVM IR for callers to link, and makes no machine code.

    Numba would optimise and assemble each function alone, and then again inside every caller.
    """

    @property
    def codegen(self) -> Any:
        return _WithoutEnvironment(self._codegen)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _WithoutEnvironment:
    """A code generator for functions that touch no Python object."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, name: str, environment: Any) -> None:
        pass


class _InnerCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _InnerLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


def _report_compiling(dispatcher: Any) -> None:
    compile_now, name = dispatcher._compiler.compile, dispatcher.py_func.__name__

    def compile_aloud(*signature: Any) -> Any:
        with _compiling.running():
            _begun.append(name)
            _compiling.status = f"kernel {len(_begun)}, {name}"
            return compile_now(*signature)

    dispatcher._compiler.compile = compile_aloud


def _cache_on_disk(dispatcher: Any) -> None:
    cache = dispatcher._cache = _Cache(dispatcher.py_func)
    load_or_compile = dispatcher.compile

    def compile_alone(signature: Any) -> Any:
        with global_compiler_lock, cache.exclusive():
            return load_or_compile(signature)

    dispatcher.compile = compile_alone


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile with numba. Use as `@kernel`, or as `@kernel(fastmath=True)` with numba's options.

    One that only kernels call compiles sooner with `no_cpython_wrapper=True`. None may recurse.
    """
    if function is None:
        return functools.partial(kernel, **options)
    if options.get("no_cpython_wrapper"):
        return numba.njit(pipeline_class=_InnerCompiler, **_OPTIONS, **options)(function)
    dispatcher = numba.njit(**_OPTIONS, **options)(function)
    if not numba.config.DISABLE_JIT:
        _report_compiling(dispatcher)
        with contextlib.suppress(RuntimeError):  # no folder is writable: compile at every start
            _cache_on_disk(dispatcher)
    return dispatcher


def step(function: Callable[..., Any]) -> Any:
    """Compile a part of a kernel. It cannot allocate, so arrays pass without reference counts."""
    return kernel(function, forceinline=True, _nrt=False, no_cpython_wrapper=True)
