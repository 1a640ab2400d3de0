"""List the presets, or describe one code and draw its three sets.

gr-polarlattice info
gr-polarlattice info --n 1024 --rate 2 --plot sets.pdf
"""

import argparse
from typing import TYPE_CHECKING

from .options import add_code_arguments, code_from_arguments, saying_saved

if TYPE_CHECKING:
    from ..codes.shaped import ShapedCode

_COLUMNS = 64


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", metavar="FILE", help="a code file; as --code")
    add_code_arguments(parser)
    parser.add_argument("--plot", metavar="PICTURE", help="draw the sets to a .png, .svg or .pdf")


def describe(code: "ShapedCode") -> str:
    """A code's figures, and a map of its sets by the commonest role in each run of indices."""
    import numpy as np

    from ..theory.limits import normal_approximation_snr_db, shannon_snr_db

    limit_db = normal_approximation_snr_db(code.n, code.rate, code.fer)
    decoder = (
        f"list {code.list_size}" if code.list_size > 1 else "successive cancellation with no list"
    )
    if code.growth and code.longest_list > code.list_size:
        alone = f"{code.growth.list_snr_db:.2f} dB with list {code.list_size} alone"
        decoder += f" growing to {code.longest_list} ({alone})"
    lines = [
        f"Code {code.fingerprint}: n = {code.n}, k = {code.k} ({code.k // 8} bytes)",
        f"Rate       {code.rate:.4g} bits a real dimension, {2 * code.rate:.4g} a complex symbol",
        f"Threshold  {code.snr_db:.2f} dB for FER {code.fer:g}: "
        f"{code.snr_db - shannon_snr_db(code.rate):.2f} dB from Shannon, "
        f"{code.snr_db - limit_db:.2f} dB from the finite-length limit",
        f"Shaper     {code.shaping}, list {code.shaper_list_size}, shift {code.shift:g}, "
        f"sigma_s {code.sigma_s:g}",
        f"Decoder    {decoder}, " + (f"{code.crc_bits}-bit CRC" if code.crc_bits else "no CRC"),
        "",
        "level   frozen .    data #  shaping ~",
    ]
    for level, roles in enumerate(code.roles, 1):
        runs = roles.reshape(min(_COLUMNS, code.n), -1)
        chart = "".join(".#~"[np.bincount(run).argmax()] for run in runs)
        counts = "".join(f"{count:11}" for count in np.bincount(roles, minlength=3))
        lines.append(f"{level:4}{counts}  {chart}")
    return "\n".join(lines)


def _list_presets(n: int | None) -> None:
    from ..codes import presets

    lengths = presets.LENGTHS if n is None else (n,)
    ladders = [presets.presets(length) for length in lengths]
    print(f"Presets: the SNR in dB for FER {presets.FER:g}, with growing lists\n")
    print("rate  bits/symbol" + "".join(f"{f'n={length}':>9}" for length in lengths))
    for codes in zip(*ladders):
        thresholds = "".join(f"{code.snr_db:9.2f}" for code in codes)
        print(f"{codes[0].rate:4.2f}{2 * codes[0].rate:13.1f}{thresholds}")
    print("\nFor one of them: gr-polarlattice info --n 1024 --rate 2")


def run(args: argparse.Namespace) -> int:
    if args.file is not None:
        if args.code is not None:
            raise ValueError("two code files are given; name one")
        args.code = args.file
    if args.code is None and args.rate is None and args.plot is None:
        _list_presets(args.n)
        return 0
    code = code_from_arguments(args)
    print(describe(code))
    if args.plot is not None:
        from ..simulation.sets_plot import plot_sets

        with saying_saved(args.plot):
            plot_sets(code, args.plot)
    return 0
