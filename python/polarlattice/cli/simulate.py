"""Measure error rate against SNR: of a code, of packets on a fading channel, or of a lattice.

Writes NAME.csv and NAME.png. The counts so far are kept in NAME.checkpoint.json: run the same
command again to go on after an interruption, or with more points or errors to add to them.
"""

import argparse
import dataclasses
import glob
import hashlib
import json
import os
import re
import sys
import warnings
from typing import TYPE_CHECKING, Any

from .link_options import termination_as_interrupt, warn
from .simulate_options import Job, jobs_from_arguments
from .simulate_options import add_arguments as add_arguments

if TYPE_CHECKING:
    from ..simulation import Curve, Point

_COLUMNS = "{:>8} {:>12} {:>7} {:>9} {:>20} {:>9} {:>9}"
_MAX_FRAMES, _MAX_PACKETS = 200_000, 5000


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:8]


def _name(args: argparse.Namespace, blanks: "list[Curve]") -> str:
    """What the names of the files begin with."""
    ours = [curve.subject for curve in blanks if "scheme" not in curve.subject]
    if len(ours) == 1 and not args.packets:
        name = "n{n}-{fingerprint:.8}-list{list_size}".format(**ours[0])
        if ours[0]["axis"] == "vnr_db" and "longest_list" in ours[0]:
            name += f"-{ours[0]['longest_list']}"
    else:
        name = f"{'packets' if args.packets else 'frames'}-{_digest(ours)}"
    return _placed(f"{name}-seed{args.seed}", args.output)


def _placed(default_name: str, output: str | None) -> str:
    if not output or os.path.isdir(output) or output.endswith(os.sep):
        return os.path.join(output or "", default_name)
    return re.sub(r"\.(csv|png|checkpoint\.json)$", "", output)


def _stored_subjects(args: argparse.Namespace) -> list[dict[str, Any]]:
    from ..simulation import load_curve

    if args.packets or not args.n:
        return []
    name = glob.escape(_placed("\0", args.output))
    pattern = name.replace("\0", f"n{args.n[0]}-*-list1-seed{args.seed}") + ".checkpoint.json"
    return [load_curve(path).subject for path in glob.glob(pattern)]


def _checkpoint(name: str, blank: "Curve", is_alone: bool) -> str:
    """A lone curve has the plain name. Either name is kept when curves are added or left out."""
    from ..simulation import load_curve
    from ..simulation.sweeps import difference

    plain = f"{name}.checkpoint.json"
    own = f"{name}.{_digest([blank.subject, blank.seed])}.checkpoint.json"
    if os.path.exists(own):
        return own
    if is_alone and "scheme" not in blank.subject:
        return plain
    fits = os.path.exists(plain) and not difference(load_curve(plain), blank.subject, blank.seed)
    return plain if fits else own


def _as_stored(job: Job, checkpoint: str) -> Job:
    from ..simulation.sweeps import with_the_stored_list

    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always", UserWarning)
        experiment = with_the_stored_list(job.experiment, checkpoint)
    for note in notes:
        warn(str(note.message))
    return job._replace(experiment=experiment)


def _print_point(blank: "Curve", point: "Point") -> None:
    counts, (low, high) = point.counts, point.fer_interval()
    rates = (
        f"{point.fer:.2e}",
        f"{low:.2e} to {high:.2e}",
        f"{point.ber:.2e}" if counts.bits else "",
        f"{blank.goodput(point.fer):.3f}" if blank.of_packets else "",
    )
    row = _COLUMNS.format(f"{point.level_db:g}", counts.frames, counts.frame_errors, *rates)
    print(row.rstrip(), flush=True)


def _sweep(args: argparse.Namespace, job: Job, checkpoint: str) -> "Curve":
    from ..simulation import Curve, sweep
    from ..simulation.labels import describe

    job = _as_stored(job, checkpoint)
    blank = Curve(job.experiment.describe(), args.seed, ())
    axis, bits = ("SNR dB", "BER") if blank.axis == "snr_db" else ("VNR dB", "")
    unit, loss, goodput = ("packets", "PER", "bit/s/Hz") if args.packets else ("frames", "FER", "")
    print(describe(blank) + (f"; going on from {checkpoint}" if os.path.exists(checkpoint) else ""))
    heading = _COLUMNS.format(axis, unit, "errors", loss, "95% interval", bits, goodput)
    print(heading.rstrip(), flush=True)
    return sweep(
        job.experiment,
        job.levels_db,
        errors=args.errors,
        max_frames=args.max_frames or (_MAX_PACKETS if args.packets else _MAX_FRAMES),
        seed=args.seed,
        workers=args.workers,
        scheduler=args.scheduler,
        checkpoint=checkpoint,
        progress=True,
        on_point=lambda point: _print_point(blank, point),
        until_clean=job.until_clean,
    )


def _save(args: argparse.Namespace, curves: "list[Curve]", name: str) -> str:
    from ..simulation import save_plot, save_table

    table, picture = f"{name}.csv", f"{name}.png"
    replaced = [path for path in (table, picture) if os.path.exists(path)]
    if len(curves) == 1 and not args.packets and args.x_axis == "snr":
        curves[0].save_csv(table)
    else:
        save_table(curves, table)
    save_plot(curves, picture, x=args.x_axis, y=args.y_axis)
    note = f"\nReplaced the earlier {' and '.join(replaced)}" if replaced else ""
    return f"Wrote {table} and {picture}{note}"


def _so_far(job: Job, checkpoint: str) -> "list[Curve]":
    from ..simulation import load_curve

    if not os.path.exists(checkpoint):
        return []
    stored, levels = load_curve(checkpoint), {round(level, 6) for level in job.levels_db}
    points = tuple(point for point in stored.points if point.level_db in levels)
    return [dataclasses.replace(stored, points=points)] if points else []


def run(args: argparse.Namespace) -> int:
    from ..simulation import Curve

    jobs = jobs_from_arguments(args, _stored_subjects(args))
    if "convolutional" in (args.baseline or ()):
        import gnuradio.fec  # noqa: F401  # if it is missing, say so before the long wait
    blanks = [Curve(job.experiment.describe(), args.seed, ()) for job in jobs]
    name, curves = _name(args, blanks), []
    is_alone = sum("scheme" not in blank.subject for blank in blanks) == 1
    if os.path.exists(f"{name}.csv"):
        print(f"{name}.csv exists, and will be replaced at the end; -o chooses another name")
    for job, blank in zip(jobs, blanks):
        checkpoint = _checkpoint(name, blank, is_alone)
        try:
            with termination_as_interrupt():
                curves.append(_sweep(args, job, checkpoint))
        except KeyboardInterrupt:
            print(f"Run the same command again to go on from {checkpoint}", file=sys.stderr)
            if curves := curves + _so_far(job, checkpoint):
                print(_save(args, curves, f"{name}.partial"), file=sys.stderr)
            raise
    print(_save(args, curves, name))
    for partial in filter(os.path.isfile, (f"{name}.partial.csv", f"{name}.partial.png")):
        os.remove(partial)
        print(f"Removed {partial}")
    return 0
