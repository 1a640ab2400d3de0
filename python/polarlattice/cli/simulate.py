"""Measure the error rate of a code against SNR, or of a lattice against VNR.

Writes NAME.csv and NAME.png. The counts so far are kept in NAME.checkpoint.json: run the same
command again to go on after an interruption, or with more points or errors to add to them.
"""

import argparse
import math
import os
import re
import sys
from typing import TYPE_CHECKING, Any

from .options import add_code_arguments, code_from_arguments

if TYPE_CHECKING:
    from ..simulation import Point

_PAPER_SIGMA = 0.338
_COLUMNS = "{:>8} {:>12} {:>7} {:>9} {:>20} {:>9}"


def _levels(text: str) -> list[float]:
    from ..simulation.sweeps import MAX_POINTS

    try:
        if ":" not in text:
            return [float(part) for part in text.split(",")]
        first, last, step = map(float, text.split(":"))
        steps = math.floor((last - first) / step + 1e-6)
    except (ValueError, ArithmeticError):
        steps = -1
    if not 0 <= steps < MAX_POINTS:
        raise argparse.ArgumentTypeError(
            f"{text!r} is neither a number of dB nor FIRST:LAST:STEP with at most {MAX_POINTS} "
            "points, such as 12.5:14:0.25"
        )
    return [first + index * step for index in range(steps + 1)]


def _count(text: str) -> int:
    try:
        if float(text) >= 1 and float(text).is_integer():
            return int(float(text))
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(
        f"{text!r} is not a whole number from 1 up, such as 100 or 1e6"
    )


def add_arguments(parser: argparse.ArgumentParser) -> None:
    # Before Python 3.14, argparse takes -1:2:0.5 for a flag.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    add_code_arguments(parser)
    levels: dict[str, Any] = {"type": _levels, "nargs": "+", "metavar": "DB"}
    parser.add_argument(
        "--snr-db", **levels, help="values or FIRST:LAST:STEP (default: up to the code's threshold)"
    )
    lattice = parser.add_argument_group("lattice", "No power constraint; --n is its dimension.")
    lattice.add_argument("--lattice", action="store_true", help="design and simulate a lattice")
    lattice.add_argument("--vnr-db", **levels, help="as --snr-db; implies --lattice")
    lattice.add_argument(
        "--sigma", type=float, help=f"noise to design for (default {_PAPER_SIGMA})"
    )
    lattice.add_argument("--fer", type=float, help="error rate to design for (default 1e-5)")
    lattice.add_argument("--list-size", type=int, metavar="L", help="of the decoder (default 1)")
    run = parser.add_argument_group("run")
    run.add_argument(
        "--errors", type=_count, default=100, help="frame errors that end a point (default 100)"
    )
    run.add_argument(
        "--max-frames",
        type=_count,
        default=200_000,
        metavar="FRAMES",
        help="frames that end a point with fewer errors (default 2e5)",
    )
    run.add_argument("--seed", type=int, default=0, help="of the data and the noise (default 0)")
    where = run.add_mutually_exclusive_group()
    where.add_argument("--workers", type=_count, help="threads (default: one a core)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    run.add_argument(
        "-o", "--output", metavar="NAME", help="of the files (default: from the code and the seed)"
    )


def _subject(args: argparse.Namespace) -> tuple[Any, list[float]]:
    """The code or the lattice, and the levels to try it at."""
    on_lattice = args.lattice or args.vnr_db is not None
    for name in ("code", "rate", "snr_db") if on_lattice else ("sigma", "fer", "list_size"):
        if getattr(args, name) is not None:
            advice = (
                "is for a shaped code; leave it out for a lattice"
                if on_lattice
                else "is for --lattice; for a code, give it to `design` and simulate that --code"
            )
            raise ValueError(f"--{name.replace('_', '-')} {advice}")
    subject: Any
    if on_lattice:
        from ..codes.design.lattices import design_lattice

        defaults = {"n": 1024, "sigma": _PAPER_SIGMA, "fer": 1e-5, "list_size": 1}
        given = {key: getattr(args, key) for key in defaults if getattr(args, key) is not None}
        subject = design_lattice(**{**defaults, **given})
        chosen, threshold_db = args.vnr_db, subject.vnr_db()
    else:
        subject = code_from_arguments(args)
        chosen, threshold_db = args.snr_db, subject.snr_db
    if chosen:
        return subject, [level for group in chosen for level in group]
    # A longer code falls more steeply.
    step = 0.5 if subject.n <= 256 else 0.2 if subject.n <= 4096 else 0.05
    last = math.ceil(threshold_db / step)
    return subject, [index * step for index in range(last - 6, last + 1)]


def _print_point(point: "Point") -> None:
    counts, (low, high) = point.counts, point.fer_interval()
    rates = (
        f"{point.fer:.2e}",
        f"{low:.2e} to {high:.2e}",
        f"{point.ber:.2e}" if counts.bits else "",
    )
    row = _COLUMNS.format(f"{point.level_db:g}", counts.frames, counts.frame_errors, *rates)
    print(row.rstrip(), flush=True)


def run(args: argparse.Namespace) -> int:
    from ..simulation import Curve, save_plot, sweep
    from ..simulation.experiments import experiment_for
    from ..simulation.plots import describe

    subject, levels_db = _subject(args)
    blank = Curve(experiment_for(subject).describe(), args.seed, ())
    name = f"n{subject.n}-{subject.fingerprint[:8]}-list{subject.list_size}-seed{args.seed}"
    if args.output:
        inside = os.path.isdir(args.output) or args.output.endswith(os.sep)
        stem = re.sub(r"\.(csv|png|checkpoint\.json)$", "", args.output)
        name = os.path.join(args.output, name) if inside else stem
    checkpoint = f"{name}.checkpoint.json"
    axis, bits = ("SNR dB", "BER") if blank.axis == "snr_db" else ("VNR dB", "")
    print(describe(blank) + (f"; going on from {checkpoint}" if os.path.exists(checkpoint) else ""))
    print(
        _COLUMNS.format(axis, "frames", "errors", "FER", "95% interval", bits).rstrip(), flush=True
    )
    try:
        curve = sweep(
            subject,
            levels_db,
            errors=args.errors,
            max_frames=args.max_frames,
            seed=args.seed,
            workers=args.workers,
            scheduler=args.scheduler,
            checkpoint=checkpoint,
            progress=True,
            on_point=_print_point,
        )
    except KeyboardInterrupt:
        print(f"Run the same command again to go on from {checkpoint}", file=sys.stderr)
        raise
    curve.save_csv(f"{name}.csv")
    save_plot(curve, f"{name}.png")
    print(f"Wrote {name}.csv and {name}.png")
    return 0
