"""Sionna runs in a Python of its own, since its numpy 2 would break many a GNU Radio."""

import atexit
import os
import queue
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from ..progress import Task
from ..storage import cache_directory
from . import sionna_worker

REQUIREMENTS = ("sionna-no-rt==2.2.0", "torch==2.13.0")  # as tested
_CHOSEN = "POLARLATTICE_SIONNA_PYTHON"
_BY_HAND = (
    f"install {' '.join(REQUIREMENTS)} in a venv of Python 3.11 or later, "
    f"and set {_CHOSEN} to its python"
)
_idle: "queue.SimpleQueue[_Worker]" = queue.SimpleQueue()


def _folder() -> Path:
    return cache_directory() / "sionna"


def _python() -> str | None:
    if chosen := os.environ.get(_CHOSEN):
        if not shutil.which(chosen):
            raise OSError(f"{_CHOSEN}={chosen} is not a program; {_BY_HAND}")
        return chosen
    python = _folder() / "bin" / "python"
    return str(python) if python.exists() and (_folder() / "complete").exists() else None


def _environment() -> dict[str, str]:
    """Without the paths that would bring in GNU Radio's packages."""
    return {key: value for key, value in os.environ.items() if not key.startswith("PYTHON")}


def install() -> None:
    """Make Sionna's venv, unless there is one. Nothing is added to this Python."""
    import fcntl

    if _python():
        return
    if os.environ.get("POLARLATTICE_NO_INSTALL") or sys.version_info < (3, 11):
        raise OSError(f"the ldpc baseline needs Sionna; {_BY_HAND}")
    folder, log = _folder(), _folder().with_suffix(".log")
    folder.parent.mkdir(parents=True, exist_ok=True)
    steps = (
        [sys.executable, "-m", "venv", "--clear", str(folder)],
        [str(folder / "bin" / "python"), "-m", "pip", "install", *REQUIREMENTS],
    )
    print(
        f"gr-polarlattice: installing Sionna and PyTorch in {folder}, once; they take 1 to 6 GB",
        file=sys.stderr,
    )
    with open(log, "ab") as output, Task("installing Sionna").running():
        fcntl.flock(output, fcntl.LOCK_EX)
        if _python():  # another process has done it meanwhile
            return
        streams: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": output}
        if any(subprocess.call(step, env=_environment(), **streams) for step in steps):
            shutil.rmtree(folder, ignore_errors=True)
            raise OSError(f"could not install Sionna, as {log} tells; try again, or {_BY_HAND}")
        (folder / "complete").touch()


class _Worker:
    """It ends when its input does, so also when this process is killed."""

    def __init__(self) -> None:
        if not (python := _python()):
            raise OSError(
                "the ldpc baseline needs Sionna; run `gr-polarlattice simulate --baseline ldpc` "
                f"once, or {_BY_HAND}"
            )
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115
        self._process: Any = subprocess.Popen(
            [python, "-I", sionna_worker.__file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._errors,
        )

    def ask(self, arrays: dict[str, Any]) -> np.ndarray:
        process = self._process
        try:
            sionna_worker.send(process.stdin, **arrays)
            return sionna_worker.receive(process.stdout)["decided"]
        except (EOFError, BrokenPipeError):
            raise OSError(
                f"Sionna failed in {process.args[0]} ({self.end()}); "
                f"delete {_folder()} to have it installed afresh, or {_BY_HAND}"
            ) from None

    def end(self) -> str:
        """Returns its last complaint."""
        with self._errors:
            self._process.communicate()
            self._errors.seek(0)
            lines = self._errors.read().decode(errors="replace").strip().splitlines()
        return lines[-1].strip() if lines else f"exit status {self._process.returncode}"


def ask(**arrays: Any) -> np.ndarray:
    """One request to `sionna_worker`. Each thread that asks at the same time has a process."""
    try:
        worker = _idle.get_nowait()
    except queue.Empty:
        worker = _Worker()
    decided = worker.ask(arrays)
    _idle.put(worker)
    return decided


@atexit.register
def end_workers() -> None:
    while not _idle.empty():
        _idle.get().end()
