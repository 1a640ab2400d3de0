"""Calls into a radio's driver. They hold the GIL, so no Python handler or thread runs meanwhile."""

import atexit
import contextlib
import ctypes
import faulthandler
import gc
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from typing import Any

OPEN_SECONDS = 60.0  # a USRP may first load its firmware and its FPGA
RELEASE_SECONDS = 10.0
_LEFT_ALONE = signal.SIG_IGN, None  # as under nohup; a handler that is not Python's
_devices: list[Any] = []


@contextlib.contextmanager
def driver_errors(doing: str) -> Iterator[None]:
    """Turn a driver's exception into an OSError of one line."""
    try:
        yield
    except (RuntimeError, LookupError, ValueError) as error:
        raise OSError(f"cannot {doing}: {' '.join(str(error).split())}") from None


@contextlib.contextmanager
def _signals_kill() -> Iterator[None]:
    in_main_thread = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP) if in_main_thread else ()
    handlers = {n: old for n in numbers if (old := signal.getsignal(n)) not in _LEFT_ALONE}
    for number in handlers:
        signal.signal(number, signal.SIG_DFL)
        if os.getpid() == 1:  # as in a container, where a signal with no handler does nothing
            libc = ctypes.CDLL(None)
            libc.signal(number, libc._exit)
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


@contextlib.contextmanager
def _deadline(seconds: float, message: str) -> Iterator[None]:
    """faulthandler's timer needs no GIL. It can write only a traceback, so a shell rewords that."""
    reword = ["/bin/sh", "-c", 'read -r line && printf "%s\\n" "$0" >&2', message]
    with subprocess.Popen(reword, stdin=subprocess.PIPE, start_new_session=True) as shell:
        assert shell.stdin
        faulthandler.dump_traceback_later(seconds, exit=True, file=shell.stdin.fileno())
        try:
            yield
        finally:
            faulthandler.cancel_dump_traceback_later()


@contextlib.contextmanager
def _guarded(doing: str, seconds: float) -> Iterator[None]:
    """A signal ends the process at once, and so does a call that outlasts `seconds`."""
    message = (
        f"gr-polarlattice: cannot {doing}: its driver has not answered for {seconds:g} s; "
        "unplug the radio, and plug it in again"
    )
    sys.stdout.flush()
    with _deadline(seconds, message), _signals_kill(), driver_errors(doing):
        yield


def setting_up(name: str) -> contextlib.AbstractContextManager[None]:
    return _guarded(f"set up the {name}", OPEN_SECONDS)


def kept(device: Any) -> Any:
    """Releasing a device can hang too, so it waits for the exit, when all results are saved."""
    if not _devices:
        atexit.register(_release)
    _devices.append(device)
    return device


def _release() -> None:
    with contextlib.suppress(OSError), _guarded("release the radio", RELEASE_SECONDS):
        _devices.clear()
        gc.collect()
