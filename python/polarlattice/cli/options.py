"""The flags that choose a code, shared by the subcommands."""

import argparse
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..codes.shaped import ShapedCode


def add_code_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "code", "A code file, or else the preset of this length and rate, or else a new design."
    )
    group.add_argument("--code", metavar="FILE", help="a code file from `design`")
    group.add_argument("--n", type=int, help="real dimensions in a frame (default 1024)")
    group.add_argument("--rate", type=float, help="payload bits per real dimension (default 2)")


def code_from_arguments(args: argparse.Namespace) -> "ShapedCode":
    from ..codes import presets
    from ..codes.design.request import design
    from ..codes.shaped import load

    if args.code is not None:
        if args.n is not None or args.rate is not None:
            raise ValueError("--code sets the length and the rate; leave out --n and --rate")
        return load(args.code)
    n, rate = 1024 if args.n is None else args.n, 2.0 if args.rate is None else args.rate
    if n in presets.LENGTHS and rate in presets.RATES:
        return presets.preset(n, rate)
    return design(n, rate)
