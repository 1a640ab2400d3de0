"""The flags of a command's IN and OUT, and the `Endpoint`s that they describe."""

import argparse
import os
import re
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

from ..recordings.formats import FORMATS, STANDARD_STREAM, format_by_name
from .console import counted, warn
from .options import flag, number

if TYPE_CHECKING:
    from ..radios.endpoints import Endpoint
    from ..radios.streams import Sink, Source

IN_HELP = "a recording, - (standard input), usrp, soapy, or zmq:ADDRESS to connect to"
OUT_HELP = "a recording, - (standard output), usrp, soapy, or zmq:ADDRESS to bind"
DEFAULT_SAMPLE_RATE = 1e6
_WAYS = {"tx": "sending", "rx": "receiving"}
_EACH_WAY: dict[str, dict[str, Any]] = {
    "frequency": {"type": number(0, 1e12), "metavar": "HZ", "help": "a radio needs it"},
    "gain": {"type": number(-200, 200), "metavar": "DB", "help": "default: 0"},
    "antenna": {"metavar": "NAME", "help": "the port, such as TX/RX (default: the device's)"},
    "device_args": {
        "metavar": "ARGS",
        "help": "such as serial=31AB2C4 for usrp, or driver=plutosdr for soapy",
    },
}


def add_stream_arguments(
    parser: argparse.ArgumentParser, both_ways: bool = False, antennas: bool = False
) -> argparse._ArgumentGroup:
    """`both_ways` is for a command that sends and receives at once."""
    # argparse would take -200k for a flag.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    one_way = {f"{way}_{name}": None for way in _WAYS for name in _EACH_WAY}
    parser.set_defaults(antennas=None, datatype=None, **one_way)
    stream = parser.add_argument_group(
        "stream",
        "Numbers may end in k, M or G. ZeroMQ needs no radio flag, and carries no sample rate: "
        "give each end the same --sample-rate to keep real time.",
    )
    stream.add_argument(
        "--sample-rate",
        type=number(1, 1e12),
        metavar="HZ",
        help="of the stream (default: the recording's own, or 1M on a radio)",
    )
    stream.add_argument(
        "--format",
        choices=FORMATS,
        metavar="FORMAT",
        help=f"of a recording or pipe whose name does not tell: {', '.join(FORMATS)}",
    )
    if antennas:
        stream.add_argument(
            "--antennas",
            type=int,
            choices=range(1, 5),
            metavar="N",
            help="receive antennas, 1 to 4, for OFDM; files, pipes and ZeroMQ interleave them "
            "(default: the recording's own, or 1)",
        )
    radio = parser.add_argument_group("radio", "For usrp and soapy.")
    for name, options in _EACH_WAY.items():
        radio.add_argument(flag(name), **options)
    radio.add_argument(
        "--lo-offset",
        type=number(-1e9, 1e9),
        metavar="HZ",
        help="tune the LO this far off, to move its leakage out of the signal (default: 0)",
    )
    for way, doing in _WAYS.items() if both_ways else ():
        for name, options in _EACH_WAY.items():
            only = f"{flag(name)} for {doing} alone"
            radio.add_argument(flag(f"{way}_{name}"), **{**options, "help": only})
    return stream


def input_from(args: argparse.Namespace, name: str) -> "Endpoint":
    _refuse_unused_flags(args, [name])
    return _endpoint(args, name, "rx", args.format)


def output_from(args: argparse.Namespace, name: str) -> "Endpoint":
    _refuse_unused_flags(args, [name])
    return _endpoint(args, name, "tx", args.format)


def both_from(args: argparse.Namespace, source: str, target: str) -> "tuple[Endpoint, Endpoint]":
    """IN and OUT. Of two recordings, --format is for the one whose name does not tell."""
    from ..radios.endpoints import check_both_ways

    _refuse_unused_flags(args, [source, target])
    ends = [
        _endpoint(args, name, way, None if format_by_name(name) else args.format)
        for name, way in ((source, "rx"), (target, "tx"))
    ]
    check_both_ways(ends[0], ends[1], warn)
    return ends[0], ends[1]


def _of_way(args: argparse.Namespace, name: str, way: str) -> Any:
    own = vars(args).get(f"{way}_{name}")
    return vars(args)[name] if own is None else own


def _refuse_unused_flags(args: argparse.Namespace, names: list[str]) -> None:
    from ..radios.endpoints import Endpoint

    ends = [Endpoint(name) for name in names]
    for name in ("gain", "antenna", "device_args", "lo_offset"):
        given = any(_of_way(args, name, way) is not None for way in _WAYS)
        if given and not any(end.is_radio for end in ends):
            raise ValueError(only_for_a_radio(name, names[0]))
    for name in ("format", "datatype"):
        if vars(args)[name] is not None and all(end.is_live for end in ends):
            raise ValueError(f"{flag(name)} is for a recording; leave it out for {names[0]}")


def only_for_a_radio(setting: str, name: str) -> str:
    return f"{flag(setting)} is for a radio; leave it out, or put usrp or soapy in place of {name}"


def _endpoint(args: argparse.Namespace, name: str, way: str, format: str | None) -> "Endpoint":
    from ..radios.endpoints import Endpoint
    from ..radios.settings import RadioSettings

    rate, frequency, radio = args.sample_rate, _of_way(args, "frequency", way), None
    if Endpoint(name).is_radio:
        if frequency is None:
            raise ValueError(
                f"{name} needs --frequency, in Hz; "
                "transmit only into a cable or where you are licensed"
            )
        rate = rate or DEFAULT_SAMPLE_RATE
        radio = RadioSettings(
            frequency_hz=frequency,
            sample_rate=rate,
            gain_db=_of_way(args, "gain", way) or 0.0,
            antenna=_of_way(args, "antenna", way),
            device_args=_of_way(args, "device_args", way) or "",
            lo_offset_hz=args.lo_offset or 0.0,
        )
    antennas = args.antennas if way == "rx" else None
    return Endpoint(name, rate, antennas, format, args.datatype, frequency, radio)


def _paths(ends: Iterable[Any], standard: str) -> Iterator[Any]:
    for end in filter(None, ends):
        for path in [end] if isinstance(end, str | os.PathLike) else end.files:
            if os.path.isfile(path := standard if str(path) == STANDARD_STREAM else path):
                yield path


def refuse_overwriting(inputs: Iterable[Any], outputs: Iterable[Any]) -> None:
    """Each is an `Endpoint`, a path or None."""
    read = list(_paths(inputs, "/dev/stdin"))
    for target in _paths(outputs, "/dev/stdout"):
        if any(os.path.samefile(source, target) for source in read):
            raise ValueError(f"{target} is also an input; choose another name for the output")


def replaced_lines(out: "Endpoint") -> list[str]:
    """A report's lines for the files that writing `out` will replace."""
    from ..storage import is_stream

    written = out.files[:2]  # a third is one that the old metadata names
    return [f"Replaced  {path}" for path in written if path.is_file() and not is_stream(path)]


def trouble_lines(stream: "Source | Sink") -> list[str]:
    """A report's line such as "Stream    2 underflows, 0 late bursts", if it has any to tell."""
    if not (stream.counts and (stream.is_radio or any(stream.counts.values()))):
        return []
    nouns = {name: name.replace("_", " ").removesuffix("s") for name in stream.counts}
    counts = (counted(count, nouns[name]) for name, count in stream.counts.items())
    return [f"Stream    {', '.join(counts)}"]
