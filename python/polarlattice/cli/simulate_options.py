"""The flags of `simulate`, and the sweeps that they ask for."""

import argparse
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from . import channel_options
from .options import number
from .plot import add_axis_arguments
from .signal_options import OFDM, SINGLE_CARRIER, WAVEFORMS, papr_db
from .simulate_jobs import (
    PAPER_SIGMA,
    Codes,
    Job,
    Output,
    Packets,
    Request,
    code_jobs,
    lattice_jobs,
)

_MAX_CURVES, _MAX_FRAMES, _MAX_PACKETS = 64, 200_000, 5000
_BASELINES = ("uncoded", "convolutional", "ldpc")
_OF_A_LATTICE = ("sigma", "fer", "list_size", "longest_list")
_OF_OFDM = ("fft", "prefix", "tilt_db")
_OF_A_WAVEFORM = {"sps": SINGLE_CARRIER, **dict.fromkeys((*_OF_OFDM, "papr_db"), OFDM)}
_OF_PACKETS = ("waveform", "packet_bytes", "sample_rate", *_OF_A_WAVEFORM, *channel_options.FLAGS)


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
        "--rate",
        type=_several(float, "1,2"),
        help="bits per real dimension: 2, the default, is 4 bits a symbol",
    )
    levels: dict[str, Any] = {"type": _levels, "nargs": "+", "metavar": "DB"}
    code.add_argument(
        "--snr-db", **levels, help="values or FIRST:LAST:STEP (default: from the code's threshold)"
    )
    code.add_argument(
        "--baseline",
        type=_names(_BASELINES),
        nargs="?",
        const=_BASELINES[:2],
        metavar="NAMES",
        help="also run QAM at the same rate: uncoded and convolutional (K = 7) by default, or ldpc "
        "(5G's; its first use installs Sionna and PyTorch, 1 to 6 GB)",
    )
    _add_packet_arguments(parser)
    lattice = parser.add_argument_group("lattice", "No power constraint; --n is its dimension.")
    lattice.add_argument("--lattice", action="store_true", help="design and simulate a lattice")
    lattice.add_argument("--vnr-db", **levels, help="as --snr-db; implies --lattice")
    lattice.add_argument("--sigma", type=float, help=f"noise to design for (default {PAPER_SIGMA})")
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
    group.add_argument(
        "--papr-db", type=papr_db, metavar="DB", help="OFDM: cut the peaks to this PAPR, or auto"
    )
    group.add_argument("--sample-rate", type=number(1, 1e12), metavar="HZ", help="such as 5M")
    channel_options.add_channel_arguments(
        parser.add_argument_group("channel", "For --packets."),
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
        "-o",
        "--output",
        metavar="NAME",
        help="of the files (default: from the code and the seed); NAME.pdf or .svg draws vectors",
    )
    add_axis_arguments(run)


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
        _refuse(args, _OF_A_LATTICE, advice)
    if not args.packets:
        _refuse(args, _OF_PACKETS, "is for --packets; add that, or leave it out")
    for name, waveform in _OF_A_WAVEFORM.items():
        if waveform not in (args.waveform or [SINGLE_CARRIER]):
            _refuse(args, (name,), f"goes with --waveform {waveform}")
    lists = args.code, args.n, args.rate, args.waveform, args.packet_bytes
    if (count := math.prod(len(values or [0]) for values in lists)) > _MAX_CURVES:
        raise ValueError(f"that is {count} curves; ask for at most {_MAX_CURVES} in a run")


def _packets(args: argparse.Namespace) -> Packets:
    from .. import modem

    ofdm = {name: getattr(args, name) for name in _OF_OFDM if getattr(args, name) is not None}
    waveforms = tuple(
        modem.Ofdm(**ofdm)
        if name == OFDM
        else modem.SingleCarrier(2 if args.sps is None else args.sps)
        for name in args.waveform or [SINGLE_CARRIER]
    )
    channel = channel_options.channel_settings(args, args.sample_rate)
    cfo_hz = None if args.cfo_hz is None else abs(args.cfo_hz)
    for waveform in waveforms:
        channel_options.warn_of_misfit(channel, waveform)
    return Packets(waveforms, tuple(args.packet_bytes or [1500]), channel, cfo_hz, args.papr_db)


def request_from(args: argparse.Namespace) -> Request:
    on_lattice, output = args.lattice or args.vnr_db is not None, Output(args.output, args.seed)
    _refuse_mixtures(args, on_lattice)
    if on_lattice:
        design = {name: getattr(args, name) for name in _OF_A_LATTICE}
        jobs = lattice_jobs(args.n or [1024], {k: v for k, v in design.items() if v is not None})
    else:
        codes = Codes(*(tuple(values or [None]) for values in (args.code, args.n, args.rate)))
        packets = _packets(args) if args.packets else None
        jobs = code_jobs(codes, packets, args.baseline or (), output)
    if chosen := args.vnr_db or args.snr_db:
        jobs = [Job(job.experiment, [level for group in chosen for level in group]) for job in jobs]
    return Request(
        tuple(jobs),
        args.packets,
        output,
        (*channel_options.channel_files(args), *map(Path, args.code or ())),
        args.errors,
        args.max_frames or (_MAX_PACKETS if args.packets else _MAX_FRAMES),
        args.seed,
        args.workers,
        args.scheduler,
        args.x_axis,
        args.y_axis,
    )
