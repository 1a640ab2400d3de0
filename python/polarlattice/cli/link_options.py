"""What `tx` and `rx` have in common: the radio's flags, and how they talk."""

import argparse
import math
import os
import signal
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ..radios.uhd import UsrpSettings

USRP = "usrp"
DEFAULT_SAMPLE_RATE = 1e6
_USRP_ONLY = ("device_args", "gain", "antenna", "lo_offset")
_MULTIPLES = {"k": 1e3, "M": 1e6, "G": 1e9}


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


def add_link_arguments(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    parser.add_argument(
        "--sps", type=float, default=2, help="samples a symbol, the same at both ends (default: 2)"
    )
    radio = parser.add_argument_group("radio", "Numbers may end in k, M or G.")
    radio.add_argument(
        "--frequency", type=number(0, 1e12), metavar="HZ", help="centre frequency; a USRP needs it"
    )
    radio.add_argument(
        "--sample-rate", type=number(1, 1e12), metavar="HZ", help="default on a USRP: 1M"
    )
    radio.add_argument("--gain", type=number(-200, 200), metavar="DB", help="default: 0")
    radio.add_argument("--antenna", metavar="NAME", help="such as TX/RX (default: the device's)")
    radio.add_argument("--device-args", metavar="ARGS", help="for UHD, such as serial=31AB2C4")
    radio.add_argument(
        "--lo-offset",
        type=number(-1e9, 1e9),
        metavar="HZ",
        help="tune the oscillator this far off, to move its leak out of the signal (default: 0)",
    )
    return radio


def refuse_usrp_flags(args: argparse.Namespace, path: str, also: Iterable[str] = ()) -> None:
    for name in (*_USRP_ONLY, *also):
        if getattr(args, name) is not None:
            flag = "--" + name.replace("_", "-")
            raise ValueError(
                f"{flag} is for a radio; leave it out, or put {USRP} in place of {path}"
            )


def usrp_settings(args: argparse.Namespace) -> "UsrpSettings":
    if args.frequency is None:
        raise ValueError(
            "a USRP needs --frequency, in Hz; transmit only into a cable or where you are licensed"
        )
    from ..radios.uhd import UsrpSettings

    return UsrpSettings(
        frequency_hz=args.frequency,
        sample_rate=args.sample_rate or DEFAULT_SAMPLE_RATE,
        gain_db=args.gain or 0.0,
        antenna=args.antenna,
        device_args=args.device_args or "",
        lo_offset_hz=args.lo_offset or 0.0,
    )


def refuse_overwriting(sources: Iterable[Any], targets: Iterable[Any]) -> None:
    read = [path for path in sources if path is not None and os.path.isfile(path)]
    for target in filter(os.path.isfile, targets):
        if any(os.path.samefile(source, target) for source in read):
            raise ValueError(f"{target} is also an input; choose another name for the output")


@contextmanager
def termination_as_interrupt() -> Iterator[None]:
    """Let `kill` and `timeout` end a transfer as tidily as Ctrl-C does."""
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)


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
