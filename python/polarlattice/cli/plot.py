"""Draw any results of `simulate` and `measure` on one figure.

gr-polarlattice plot eva.csv live.csv -o figure.pdf
gr-polarlattice plot a.csv b.csv --labels "one antenna" "two antennas" --y-axis goodput -o b.svg
"""

import argparse
import contextlib
import warnings
from collections.abc import Iterator

from .console import warn
from .options import saying_saved

MAX_CURVES = 64


@contextlib.contextmanager
def warnings_in_one_line() -> Iterator[None]:
    """The library's warnings, without Python's file names and lines of source."""
    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = lambda message, *where, **more: warn(str(message))
        yield


def add_axis_arguments(group: argparse._ActionsContainer) -> None:
    group.add_argument("--x-axis", choices=("snr", "ebn0"), default="snr", help="of the plot")
    group.add_argument(
        "--y-axis", choices=("fer", "per", "ber", "goodput"), default="fer", help="of the plot"
    )


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="+", metavar="FILE", help="NAME.csv, NAME.time.csv or a checkpoint"
    )
    parser.add_argument(
        "-o",
        "--output",
        default="plot.png",
        metavar="PICTURE",
        help=".png, or .pdf or .svg for vectors (default plot.png)",
    )
    parser.add_argument("--labels", nargs="+", metavar="TEXT", help="one for each curve, in order")
    parser.add_argument("--title", metavar="TEXT", help="default: what the curves have in common")
    add_axis_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from ..figures import picture_format
    from ..simulation import read_curves, save_plot
    from ..simulation.labels import for_a_figure

    picture_format(args.output)
    curves = [curve for path in dict.fromkeys(args.files) for curve in read_curves(path)]
    for curve in curves:
        if unplaced := curve.subject.get("unplaced"):
            warn(
                f"{curve.subject['file']}: {unplaced} lost packets are not drawn, since nothing "
                "was heard in their rows, which so have no SNR"
            )
    curves = [curve for curve in curves if curve.points]
    if len(curves) > MAX_CURVES:
        raise ValueError(f"that is {len(curves)} curves; a figure takes at most {MAX_CURVES}")
    if args.labels and len(args.labels) != len(curves):
        found = "; ".join(for_a_figure(curves)[1])
        raise ValueError(f"--labels gives {len(args.labels)} for {len(curves)} curves: {found}")
    with saying_saved(args.output), warnings_in_one_line():
        save_plot(curves, args.output, args.labels, x=args.x_axis, y=args.y_axis, title=args.title)
    return 0
