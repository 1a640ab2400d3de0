"""The flags of `simulate`, and the sweeps that they ask for."""

import argparse
import itertools
import math
import re
from collections.abc import Callable
from typing import Any, NamedTuple

from . import channel_options
from .link_options import number, warn
from .options import code_from_arguments, codes_for_receiver
from .signal_options import OFDM, SINGLE_CARRIER, WAVEFORMS

_PAPER_SIGMA = 0.338
_MAX_CURVES = 64
_BASELINES = ("uncoded", "convolutional")
_OF_A_WAVEFORM = {"sps": SINGLE_CARRIER, "fft": OFDM, "prefix": OFDM, "tilt_db": OFDM}
_OF_PACKETS = ("waveform", "packet_bytes", "sample_rate", *_OF_A_WAVEFORM, *channel_options.FLAGS)


class Job(NamedTuple):
    experiment: Any
    levels_db: list[float]
    until_clean: bool = False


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


def _several(kind: Callable[[str], Any], example: str) -> Callable[[str], list[Any]]:
    def parse(text: str) -> list[Any]:
        try:
            return list(dict.fromkeys(kind(part.strip()) for part in text.split(",")))
        except ValueError:
            message = f"{text!r} is not a value or a list of them, such as {example}"
            raise argparse.ArgumentTypeError(message) from None

    return parse


def _names(allowed: tuple[str, ...]) -> Callable[[str], list[Any]]:
    return _several(lambda name: allowed[allowed.index(name)], ",".join(allowed))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    # Before Python 3.14, argparse takes -1:2:0.5 for a flag.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    code = parser.add_argument_group(
        "code", "A file, or else a preset, or else a new design. A list gives a curve for each."
    )
    code.add_argument("--code", nargs="+", metavar="FILE", help="code files from `design`")
    code.add_argument(
        "--n", type=_several(int, "256,1024"), help="real dimensions in a frame (default 1024)"
    )
    code.add_argument(
        "--rate", type=_several(float, "1,2"), help="payload bits per real dimension (default 2)"
    )
    levels: dict[str, Any] = {"type": _levels, "nargs": "+", "metavar": "DB"}
    code.add_argument(
        "--snr-db", **levels, help="values or FIRST:LAST:STEP (default: from the code's threshold)"
    )
    code.add_argument(
        "--baseline",
        type=_names(_BASELINES),
        nargs="?",
        const=_BASELINES,
        metavar="NAMES",
        help="also run QAM at the same rate: uncoded, convolutional (K = 7), or by default both",
    )
    _add_packet_arguments(parser)
    lattice = parser.add_argument_group("lattice", "No power constraint; --n is its dimension.")
    lattice.add_argument("--lattice", action="store_true", help="design and simulate a lattice")
    lattice.add_argument("--vnr-db", **levels, help="as --snr-db; implies --lattice")
    lattice.add_argument(
        "--sigma", type=float, help=f"noise to design for (default {_PAPER_SIGMA})"
    )
    lattice.add_argument("--fer", type=float, help="error rate to design for (default 1e-5)")
    lattice.add_argument("--list-size", type=int, metavar="L", help="of the decoder (default 1)")
    lattice.add_argument(
        "--longest-list", type=int, metavar="L", help="to which that list grows on doubtful frames"
    )
    _add_run_arguments(parser)


def _add_packet_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "packets", "The whole modem, with a fresh channel, timing and CFO for each packet."
    )
    group.add_argument("--packets", action="store_true", help="measure PER and goodput")
    group.add_argument(
        "--waveform", type=_names(WAVEFORMS), help="single-carrier (the default), ofdm, or a list"
    )
    group.add_argument(
        "--packet-bytes",
        type=_several(int, "40,1500"),
        metavar="BYTES",
        help="payload size, or a list (default 1500)",
    )
    group.add_argument("--sps", type=float, help="single carrier: samples per symbol (default 2)")
    group.add_argument("--fft", type=int, metavar="N", help="OFDM: FFT size (default 256)")
    group.add_argument("--prefix", type=int, metavar="N", help="OFDM: prefix (default FFT / 8)")
    group.add_argument("--tilt-db", type=float, metavar="DB", help="OFDM: power tilt (default 4)")
    group.add_argument("--sample-rate", type=number(1, 1e12), metavar="HZ", help="such as 5M")
    channel_options.add_channel_arguments(
        group,
        cfo_hz="the largest carrier offset (default: 5%% of the symbol rate, or for OFDM of the "
        "sample rate)",
    )


def _add_run_arguments(parser: argparse.ArgumentParser) -> None:
    run = parser.add_argument_group("run")
    run.add_argument(
        "--errors", type=_count, default=100, help="errors that end a point (default 100)"
    )
    run.add_argument(
        "--max-frames",
        "--max-packets",
        type=_count,
        metavar="COUNT",
        help="that end a point with fewer errors (default 2e5 frames, or 5000 packets)",
    )
    run.add_argument("--seed", type=int, default=0, help="of data, channel and noise (default 0)")
    where = run.add_mutually_exclusive_group()
    where.add_argument("--workers", type=_count, help="threads (default: one a core)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    run.add_argument(
        "-o", "--output", metavar="NAME", help="of the files (default: from the code and the seed)"
    )
    run.add_argument("--x-axis", choices=("snr", "ebn0"), default="snr", help="of the plot")
    run.add_argument(
        "--y-axis", choices=("fer", "per", "ber", "goodput"), default="fer", help="of the plot"
    )


def _refuse(args: argparse.Namespace, names: tuple[str, ...], advice: str) -> None:
    for name in names:
        if getattr(args, name) is not None and getattr(args, name) is not False:
            flag = channel_options.FLAGS.get(name, ["--" + name.replace("_", "-")])[0]
            raise ValueError(f"{flag} {advice}")


def _refuse_mixtures(args: argparse.Namespace, on_lattice: bool) -> None:
    if on_lattice:
        shaped = ("code", "rate", "snr_db", "packets", "baseline")
        _refuse(args, shaped, "is for a shaped code; leave it out for a lattice")
        if args.x_axis != "snr" or args.y_axis in ("ber", "goodput"):
            raise ValueError("a lattice carries no bits; leave out --x-axis and --y-axis")
    else:
        advice = "is for --lattice; for a code, give it to `design` and simulate that --code"
        _refuse(args, ("sigma", "fer", "list_size", "longest_list"), advice)
    if not args.packets:
        _refuse(args, _OF_PACKETS, "is for --packets; add that, or leave it out")
    for name, waveform in _OF_A_WAVEFORM.items():
        if waveform not in (args.waveform or [SINGLE_CARRIER]):
            _refuse(args, (name,), f"goes with --waveform {waveform}")
    lists = args.code, args.n, args.rate, args.waveform, args.packet_bytes
    if (count := math.prod(len(values or [0]) for values in lists)) > _MAX_CURVES:
        raise ValueError(f"that is {count} curves; ask for at most {_MAX_CURVES} in a run")


def _up_to(threshold_db: float, n: int) -> list[float]:
    step = 0.5 if n <= 256 else 0.2 if n <= 4096 else 0.05  # a longer code falls more steeply
    last = math.ceil(threshold_db / step)
    return [index * step for index in range(last - 6, last + 1)]


def _from(threshold_db: float, step: float, count: int) -> list[float]:
    first = math.floor(threshold_db / step) - 1
    return [index * step for index in range(first, first + count)]


def _lattice_jobs(args: argparse.Namespace) -> list[Job]:
    from ..codes.design.lattices import design_lattice
    from ..simulation import LatticeExperiment

    defaults = {"sigma": _PAPER_SIGMA, "fer": 1e-5, "list_size": 1, "longest_list": 1}
    given = {key: getattr(args, key) for key in defaults if getattr(args, key) is not None}
    lattices = [design_lattice(n=n, **{**defaults, **given}) for n in args.n or [1024]]
    return [Job(LatticeExperiment(one), _up_to(one.vnr_db(), one.n)) for one in lattices]


def _code(flags: argparse.Namespace, stored: list[dict[str, Any]]) -> Any:
    """A length that has a preset now was once an SC design, and its stored sweep goes on so."""
    code = code_from_arguments(flags)
    of_sc = {
        subject.get("fingerprint")
        for subject in stored
        if (subject.get("n"), subject.get("list_size")) == (code.n, 1)
    }
    for design in codes_for_receiver(flags)[1:] if of_sc and code.list_size > 1 else ():
        if design.fingerprint in of_sc:
            warn("going on with the SC design of the checkpoint; choose another -o for the preset")
            return design
    return code


def _code_jobs(args: argparse.Namespace, stored: list[dict[str, Any]]) -> list[Job]:
    from .. import modem, simulation

    channel = channel_options.channel_settings(args, args.sample_rate)
    ofdm = {name: getattr(args, name) for name in ("fft", "prefix", "tilt_db")}
    waveforms = [
        modem.Ofdm(**{name: value for name, value in ofdm.items() if value is not None})
        if name == OFDM
        else modem.SingleCarrier(2 if args.sps is None else args.sps)
        for name in args.waveform or [SINGLE_CARRIER]
    ]
    plain = channel.delay_profile.name == "awgn"
    cfo_hz = None if args.cfo_hz is None else abs(args.cfo_hz)
    jobs, compared = [], set()
    for path, n, rate in itertools.product(*(v or [None] for v in (args.code, args.n, args.rate))):
        code = _code(argparse.Namespace(code=path, n=n, rate=rate), stored)
        if not args.packets:
            cases = {code.n: [Job(simulation.CodeExperiment(code), _up_to(code.snr_db, code.n))]}
        else:
            levels = _from(code.snr_db, 0.5, 16) if plain else _from(code.snr_db, 2, 12)
            cases = {
                size: [
                    Job(simulation.PacketExperiment(code, one, channel, size, cfo_hz), levels, True)
                    for one in waveforms
                ]
                for size in args.packet_bytes or [1500]
            }
        levels = _from(code.snr_db, 1, 20) if plain else _from(code.snr_db, 2, 20)
        for size, ours in cases.items():
            jobs += ours
            for scheme in () if (size, code.rate) in compared else args.baseline or ():
                jobs.append(Job(simulation.Baseline(scheme, ours[0].experiment), levels, True))
            compared.add((size, code.rate))
    return jobs


def jobs_from_arguments(args: argparse.Namespace, stored: list[dict[str, Any]]) -> list[Job]:
    """`stored` has the subjects of the checkpoints that this command may have left before."""
    on_lattice = args.lattice or args.vnr_db is not None
    _refuse_mixtures(args, on_lattice)
    jobs = _lattice_jobs(args) if on_lattice else _code_jobs(args, stored)
    if chosen := args.vnr_db or args.snr_db:
        return [Job(job.experiment, [level for group in chosen for level in group]) for job in jobs]
    return jobs
