"""What the subcommands' flags share: numbers, and the choice of a code."""

import argparse
import contextlib
import math
import os
import sys
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from .console import warn

if TYPE_CHECKING:
    from ..codes.shaped import ShapedCode

# Version 1.0.0 had no presets of these lengths, and answered with plain designs.
_ONCE_DESIGNED = (512, 2048, 8192)
_MULTIPLES = {"k": 1e3, "M": 1e6, "G": 1e9}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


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


def add_code_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "code", "A code file, or the preset of this length and rate. Without one, a new design."
    )
    group.add_argument(
        "--rate", type=float, help="bits per real dimension: 2, the default, is 4 bits a symbol"
    )
    group.add_argument("--n", type=int, help="real dimensions in a frame (default: 1024)")
    group.add_argument("--code", metavar="FILE", help="a code file from `design`")


def _length_and_rate(n: int | None, rate: float | None) -> tuple[int, float]:
    return 1024 if n is None else n, 2.0 if rate is None else rate


def code_from_arguments(args: argparse.Namespace) -> "ShapedCode":
    return chosen_code(args.code, args.n, args.rate)


def chosen_code(path: str | None, n: int | None, rate: float | None) -> "ShapedCode":
    """The code that the flags name. A fall back to a design is told on standard error."""
    from ..codes import presets
    from ..codes.design.request import design
    from ..codes.shaped import load

    if path is not None:
        if n is not None or rate is not None:
            raise ValueError("--code sets the length and the rate; leave out --n and --rate")
        return load(path)
    n, rate = _length_and_rate(n, rate)
    if n in presets.LENGTHS and rate in presets.RATES:
        return presets.preset(n, rate)
    code = design(n, rate)
    print(
        f"No preset has n = {n} and rate {rate:g}, so this is a new design, with no list and no "
        f"CRC, which needs {code.snr_db:.2f} dB. `gr-polarlattice info` lists the presets.",
        file=sys.stderr,
    )
    return code


def warn_unless_preset(code: "ShapedCode", receiver: str) -> None:
    from ..codes.presets import presets

    if code.fingerprint not in {shipped.fingerprint for shipped in presets()}:
        warn(f"this code is not a preset, so give `{receiver}` the same --code, or --n and --rate")


def codes_for_receiver(args: argparse.Namespace) -> list["ShapedCode"]:
    """Every code that a sender with these flags may have used, in this version or an earlier."""
    from ..codes import presets
    from ..codes.design.request import design

    if args.code is None and args.n is None and args.rate is None:
        return []  # a receiver knows the presets
    codes = [code_from_arguments(args)]
    n, rate = _length_and_rate(args.n, args.rate)
    if n in _ONCE_DESIGNED and rate in presets.RATES:
        codes.append(design(n, rate))
    return codes


@contextlib.contextmanager
def saying_saved(path: str) -> Iterator[None]:
    """After the body has written `path`, say so, and whether it replaced a file."""
    existed = os.path.isfile(path)
    yield
    print(f"Replaced {path}" if existed else f"Written to {path}")
