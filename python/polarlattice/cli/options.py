"""The flags that choose a code, shared by the subcommands."""

import argparse
import contextlib
import os
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..codes.shaped import ShapedCode

# Version 1.0.0 had no presets of these lengths, and answered with SC designs.
_ONCE_DESIGNED = (512, 2048, 8192)


def add_code_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "code", "A code file, or the preset of this length and rate. Without one, an SC design."
    )
    group.add_argument("--code", metavar="FILE", help="a code file from `design`")
    group.add_argument("--n", type=int, help="real dimensions in a frame (default 1024)")
    group.add_argument("--rate", type=float, help="payload bits per real dimension (default 2)")


def _length_and_rate(args: argparse.Namespace) -> tuple[int, float]:
    return 1024 if args.n is None else args.n, 2.0 if args.rate is None else args.rate


def code_from_arguments(args: argparse.Namespace) -> "ShapedCode":
    """The code that the flags name. A fall back to a design is told on standard error."""
    from ..codes import presets
    from ..codes.design.request import design
    from ..codes.shaped import load

    if args.code is not None:
        if args.n is not None or args.rate is not None:
            raise ValueError("--code sets the length and the rate; leave out --n and --rate")
        return load(args.code)
    n, rate = _length_and_rate(args)
    if n in presets.LENGTHS and rate in presets.RATES:
        return presets.preset(n, rate)
    code = design(n, rate)
    print(
        f"No preset has n = {n} and rate {rate:g}, so this is an SC design with no list and no "
        f"CRC, which needs {code.snr_db:.2f} dB. `gr-polarlattice info` lists the presets.",
        file=sys.stderr,
    )
    return code


def codes_for_receiver(args: argparse.Namespace) -> list["ShapedCode"]:
    """Every code that a sender with these flags may have used, in this version or an earlier."""
    from ..codes import presets
    from ..codes.design.request import design

    if args.code is None and args.n is None and args.rate is None:
        return []  # a receiver knows the presets
    codes = [code_from_arguments(args)]
    n, rate = _length_and_rate(args)
    if n in _ONCE_DESIGNED and rate in presets.RATES:
        codes.append(design(n, rate))
    return codes


@contextlib.contextmanager
def saying_saved(path: str) -> Iterator[None]:
    """After the body has written `path`, say so, and whether it replaced a file."""
    existed = os.path.isfile(path)
    yield
    print(f"Replaced {path}" if existed else f"Written to {path}")
