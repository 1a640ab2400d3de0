"""What the commands that send and receive have in common: numbers, Ctrl-C, and how they talk."""

import argparse
import math
import os
import signal
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, ClassVar

_MULTIPLES = {"k": 1e3, "M": 1e6, "G": 1e9}
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def number(least: float, most: float) -> Callable[[str], float]:
    """An argument type that reads 915e6 and 915M alike."""

    def parse(text: str) -> float:
        multiple = _MULTIPLES.get(text[-1:])
        try:
            value = float(text[:-1]) * multiple if multiple else float(text)
        except ValueError:
            value = math.nan
        if not least <= value <= most:
            raise argparse.ArgumentTypeError(f"{text!r} is not a number from {least:g} to {most:g}")
        return value

    return parse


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
        for number, old in previous.items():
            signal.signal(number, old)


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


def progress_bar(total: int | None, unit: str) -> Any:
    from tqdm import tqdm

    return tqdm(total=total, unit=unit, unit_scale=True, leave=False, disable=None)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def warn(message: str) -> None:
    from tqdm import tqdm

    tqdm.write(f"gr-polarlattice: warning: {message}", file=sys.stderr)


def report(lines: Iterable[str], data_path: str) -> None:
    """Print to standard output, unless the data is going there."""
    piped = data_path in ("-", "/dev/stdout")
    print(*lines, sep="\n", file=sys.stderr if piped else sys.stdout)
