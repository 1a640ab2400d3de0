"""What the commands that send and receive have in common: numbers, Ctrl-C, and how they talk."""

import os
import signal
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, ClassVar

from .console import counted as counted
from .console import progress_bar as progress_bar
from .console import report as report
from .console import warn as warn
from .options import number as number

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def refuse_overwriting(sources: Iterable[Any], targets: Iterable[Any]) -> None:
    read = [path for path in sources if path is not None and os.path.isfile(path)]
    for target in filter(os.path.isfile, targets):
        if any(os.path.samefile(source, target) for source in read):
            raise ValueError(f"{target} is also an input; choose another name for the output")


@contextmanager
def _handling(signals: Iterable[signal.Signals], handler: Any) -> Iterator[None]:
    previous = {number: signal.signal(number, handler) for number in signals}
    try:
        yield
    finally:
        for each, old in previous.items():
            signal.signal(each, old)


def termination_as_interrupt() -> Any:
    """Let `kill` and `timeout` end a transfer as tidily as Ctrl-C does."""
    return _handling([signal.SIGTERM], signal.default_int_handler)


def interrupt_kills() -> Any:
    """For a driver's call that keeps Python from running, and so from seeing Ctrl-C."""
    return _handling(_STOP_SIGNALS, signal.SIG_DFL)


class Interrupt:
    """Inside this context the first Ctrl-C or SIGTERM only sets `requested`, and ends any wait of
    an open stream. No samples are lost half way through a step. A second one interrupts as usual.
    """

    _active: ClassVar[list["Interrupt"]] = []

    def __init__(self) -> None:
        self.requested = False

    @classmethod
    def any_requested(cls) -> bool:
        return any(interrupt.requested for interrupt in cls._active)

    def _note(self, number: int, frame: Any) -> None:
        if self.requested:
            raise KeyboardInterrupt
        self.requested = True

    def __enter__(self) -> "Interrupt":
        self._handlers = _handling(_STOP_SIGNALS, self._note)
        self._handlers.__enter__()
        self._active.append(self)
        return self

    def __exit__(self, *error: object) -> None:
        self._active.remove(self)
        self._handlers.__exit__(None, None, None)
