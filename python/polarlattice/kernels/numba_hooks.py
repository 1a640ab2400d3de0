"""Every use of numba's internals: a safer cache, reports of progress, and a quicker compile.

`jit` does without this file on a numba that it does not fit.
"""

import contextlib
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import _FunctionCompiler

from ..progress import Task
from . import second_core

_RELIED_ON = {
    FunctionCache: ("_index_key", "save_overload", "cache_path", "disable"),
    JITCodeLibrary: (
        "_optimize_final_module", "_finalize_final_module", "_finalize_dynamic_globals",
        "_ensure_finalized", "get_pointer_to_function", "codegen",
    ),
    Compiler: ("compile_extra",),
    _FunctionCompiler: ("compile",),
}  # fmt: skip
_LOCK_SECONDS = 300  # another process that holds a kernel for longer has been suspended
compiling = Task("compiling, on first use only")
_begun: list[str] = []


def fit() -> bool:
    return all(hasattr(owner, name) for owner, names in _RELIED_ON.items() for name in names)


class _Cache(FunctionCache):
    """Numba watches a kernel's own file only, and would keep stale copies of what it calls."""

    def __init__(self, function: Any, digest: str) -> None:
        super().__init__(function)
        self._digest = digest

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return super()._index_key(sig, codegen), self._digest

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            with second_core.saving:
                super().save_overload(sig, data)
        except OSError as error:  # a full disk costs a recompilation, not the run
            compiling.title = (
                f"compiling, and cannot keep it in {self.cache_path} ({error.strerror})"
            )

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
        compiling.status = f"another process is compiling {self._py_func.__name__}"
        deadline = time.monotonic() + _LOCK_SECONDS
        with compiling.running():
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


class InnerCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _InnerLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


def report_compiling(dispatcher: Any) -> None:
    compile_now, name = dispatcher._compiler.compile, dispatcher.py_func.__name__

    def compile_aloud(*signature: Any) -> Any:
        if isinstance(dispatcher._cache, _Cache):
            second_core.start()
        with compiling.running():
            _begun.append(name)
            compiling.status = f"kernel {len(_begun)}, {name}"
            return compile_now(*signature)

    dispatcher._compiler.compile = compile_aloud


def cache_on_disk(dispatcher: Any, digest: str) -> None:
    cache = dispatcher._cache = _Cache(dispatcher.py_func, digest)
    load_or_compile = dispatcher.compile

    def compile_alone(signature: Any) -> Any:
        with global_compiler_lock, cache.exclusive():
            return load_or_compile(signature)

    dispatcher.compile = compile_alone
