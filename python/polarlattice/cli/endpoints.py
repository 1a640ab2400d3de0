"""The IN and OUT of every command: their flags, and the streams that they name."""

import argparse
import contextlib
import dataclasses
import os
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..recordings.formats import FORMATS, format_by_name
from . import link_options as link
from . import signal_options
from .signal_options import add_signal_arguments as add_signal_arguments

if TYPE_CHECKING:
    from ..codes.shaped import ShapedCode
    from ..radios.packets import Listener, Sender
    from ..radios.settings import RadioSettings
    from ..radios.streams import Operator, Sink, Source

IN_HELP = "a recording, - (standard input), usrp, soapy, or zmq:ADDRESS to connect to"
OUT_HELP = "a recording, - (standard output), usrp, soapy, or zmq:ADDRESS to bind"
DEFAULT_SAMPLE_RATE = 1e6
_RADIO_MODULES = {"usrp": "uhd", "soapy": "soapy"}
_ZMQ = "zmq:"
_EACH_WAY: dict[str, dict[str, Any]] = {
    "frequency": {"type": link.number(0, 1e12), "metavar": "HZ", "help": "a radio needs it"},
    "gain": {"type": link.number(-200, 200), "metavar": "DB", "help": "default: 0"},
    "antenna": {"metavar": "NAME", "help": "such as TX/RX (default: the device's)"},
    "device_args": {
        "metavar": "ARGS",
        "help": "such as serial=31AB2C4 for usrp, or driver=plutosdr for soapy",
    },
}


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def add_stream_arguments(
    parser: argparse.ArgumentParser, both_ways: bool = False
) -> argparse._ArgumentGroup:
    """`both_ways` is for a command that sends and receives at once."""
    # argparse would take -200k for a flag.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    group = parser.add_argument_group("stream and radio", "Numbers may end in k, M or G.")
    group.add_argument(
        "--sample-rate",
        type=link.number(1, 1e12),
        metavar="HZ",
        help="of the stream (default: the recording's own, or 1M on a radio)",
    )
    group.add_argument(
        "--format", choices=FORMATS, help="of a recording or pipe whose name does not tell"
    )
    for name, options in _EACH_WAY.items():
        group.add_argument(_flag(name), **options)
        for way in ("tx", "rx") if both_ways else ():
            only = f"{_flag(name)} for {'sending' if way == 'tx' else 'receiving'} alone"
            group.add_argument(_flag(f"{way}_{name}"), **{**options, "help": only})
    group.add_argument(
        "--lo-offset",
        type=link.number(-1e9, 1e9),
        metavar="HZ",
        help="tune the LO this far off, to move its leakage out of the signal (default: 0)",
    )
    return group


def add_guard_arguments(parser: argparse.ArgumentParser) -> None:
    """For a command that uses `open_sender`."""
    parser.add_argument(
        "--lead-in-samples",
        type=int,
        metavar="N",
        help="zeros before each burst (default: 64, or 0 in a recording)",
    )
    parser.add_argument(
        "--tail-samples",
        type=int,
        metavar="N",
        help="zeros after each burst (default: 128, or 0 in a recording)",
    )


def is_radio(name: str) -> bool:
    return name in _RADIO_MODULES


def is_live(name: str) -> bool:
    return is_radio(name) or name.startswith(_ZMQ)


def files_of(name: str, args: argparse.Namespace) -> tuple[Path, ...]:
    """The files that IN or OUT stands for, if any."""
    from ..recordings.files import recording_files

    return () if is_live(name) else recording_files(name, _format(name, args))


def _option(args: argparse.Namespace, name: str, way: str = "") -> Any:
    own = getattr(args, f"{way}_{name}", None)
    return getattr(args, name, None) if own is None else own


def _is_two_way(args: argparse.Namespace) -> bool:
    return hasattr(args, "tx_frequency")


def _format(name: str, args: argparse.Namespace) -> str | None:
    """Of a command's two recordings, --format is for the one whose name does not tell."""
    return None if _is_two_way(args) and format_by_name(name) else _option(args, "format")


def refuse_unused_flags(args: argparse.Namespace, *names: str, also: Iterable[str] = ()) -> None:
    """Refuse the flags that mean nothing for these streams. `also` lists more that need a radio."""
    radio_flags = ["gain", "antenna", "device_args", "lo_offset", *also]
    for flag in () if any(map(is_radio, names)) else radio_flags:
        if any(_option(args, flag, way) is not None for way in ("tx", "rx")):
            raise ValueError(
                f"{_flag(flag)} is for a radio; "
                f"leave it out, or put usrp or soapy in place of {names[0]}"
            )
    for flag in ("format", "datatype") if all(map(is_live, names)) else ():
        if _option(args, flag) is not None:
            raise ValueError(f"{_flag(flag)} is for a recording; leave it out for {names[0]}")


def _refuse_for_one_stream(args: argparse.Namespace, name: str) -> None:
    if not _is_two_way(args):
        refuse_unused_flags(args, name)


def stream_rate(name: str, args: argparse.Namespace) -> float | None:
    """The sample rate as far as the flags tell it."""
    return _option(args, "sample_rate") or (DEFAULT_SAMPLE_RATE if is_radio(name) else None)


def _operator() -> "Operator":
    from ..radios.streams import Operator

    return Operator(link.warn, link.Interrupt.any_requested)


def _radio_settings(name: str, args: argparse.Namespace, way: str) -> "RadioSettings":
    from ..radios.settings import RadioSettings

    if (frequency := _option(args, "frequency", way)) is None:
        raise ValueError(
            f"{name} needs --frequency, in Hz; transmit only into a cable or where you are licensed"
        )
    return RadioSettings(
        frequency_hz=frequency,
        sample_rate=_option(args, "sample_rate") or DEFAULT_SAMPLE_RATE,
        gain_db=_option(args, "gain", way) or 0.0,
        antenna=_option(args, "antenna", way),
        device_args=_option(args, "device_args", way) or "",
        lo_offset_hz=_option(args, "lo_offset") or 0.0,
    )


def _open_radio(name: str, args: argparse.Namespace, way: str, **changes: Any) -> Any:
    settings = dataclasses.replace(_radio_settings(name, args, way), **changes)
    os.environ.setdefault("GR_CONF_LOG_LOG_FILE", "stderr")  # standard output may carry data
    family = import_module(f"..radios.{_RADIO_MODULES[name]}", __package__)
    with link.interrupt_kills():
        device = family.open_device(settings, way == "tx", _operator())
    stream = family.sink if way == "tx" else family.source
    return stream(device, settings, _operator())


@contextlib.contextmanager
def open_source(name: str, args: argparse.Namespace) -> "Iterator[Source]":
    from ..radios.streams import RecordingSource
    from ..recordings.files import open_recording

    source: Source
    rate = stream_rate(name, args)
    if is_radio(name):
        source = _open_radio(name, args, "rx")
    elif name.startswith(_ZMQ):
        from ..radios.zeromq import ZeromqSource

        source = ZeromqSource(name.removeprefix(_ZMQ), rate)
    else:
        recording = open_recording(name, _format(name, args))
        rate = rate or recording.sample_rate
        source = RecordingSource(
            recording.chunks(link.warn), rate, recording.samples, recording.settings
        )
        source.first_sample = recording.first_sample
    with contextlib.closing(source):
        yield source


@contextlib.contextmanager
def open_sink(
    name: str,
    args: argparse.Namespace,
    paced: bool = False,
    lossy: bool = False,
    sample_rate: float | None = None,
    settings: Mapping[str, Any] | None = None,
    continuous: bool = False,
) -> "Iterator[Sink]":
    """`paced` and `lossy` are for ZeroMQ, and `settings` for a recording's metadata. With
    `continuous`, a radio sends the writes as one stream with nothing between them.

    Leaving without an error waits until the samples are out, and gives a recording its name.
    """
    from ..radios.streams import RecordingSink
    from ..recordings.files import write_recording

    sink: Sink
    rate = sample_rate or stream_rate(name, args)
    with contextlib.ExitStack() as stack:
        if is_radio(name):
            sink = _open_radio(name, args, "tx", sample_rate=rate, unbroken=continuous)
        elif name.startswith(_ZMQ):
            from ..radios.zeromq import ZeromqSink

            sink = ZeromqSink(name.removeprefix(_ZMQ), rate, _operator(), paced, lossy)
        elif name == "-" and sys.stdout.isatty():
            raise ValueError("samples would fill the terminal; pipe them on, or name a .cf32 file")
        else:
            datatype, frequency = _option(args, "datatype"), _option(args, "frequency", "tx")
            recording = write_recording(
                name, datatype, rate, frequency, _format(name, args), settings
            )
            sink = RecordingSink(stack.enter_context(recording), rate)
        stack.callback(sink.close)
        yield sink
        sink.drain()


@contextlib.contextmanager
def open_sender(
    name: str,
    args: argparse.Namespace,
    gap_samples: int = 0,
    paced: bool = True,
    lossy: bool = False,
) -> "Iterator[Sender]":
    from .. import checks
    from ..modem.guard import MAX_GUARD_SAMPLES
    from ..radios.packets import Sender

    _refuse_for_one_stream(args, name)
    waveform, band = signal_options.signal_to_send(args, stream_rate(name, args))
    settings = signal_options.settings_to_store(waveform, band)
    guards = {name: _option(args, name) for name in ("lead_in_samples", "tail_samples")}
    for guard, count in guards.items():
        checks.whole(_flag(guard), count or 0, 0, MAX_GUARD_SAMPLES)
    with open_sink(name, args, paced, lossy, settings=settings) as sink:
        yield Sender(sink, waveform, band, gap_samples, **guards)


@contextlib.contextmanager
def open_listener(
    name: str, args: argparse.Namespace, codes: "Iterable[ShapedCode]" = ()
) -> "Iterator[Listener]":
    from ..radios.packets import Listener, warm_up

    _refuse_for_one_stream(args, name)
    codes = list(codes)
    if is_radio(name):
        _radio_settings(name, args, "rx")  # a mistake is named before anything compiles
    if is_live(name):
        warm_up(*signal_options.signals_to_receive(args, stream_rate(name, args), {}), codes)
    with open_source(name, args) as source:
        signals = signal_options.signals_to_receive(args, source.sample_rate, source.settings)
        yield Listener(source, *signals, codes)


def trouble_lines(stream: "Source | Sink") -> list[str]:
    """A report's line such as "Stream    2 underflows, 0 late bursts", if it has any to tell."""
    if not (stream.counts and (stream.is_radio or any(stream.counts.values()))):
        return []
    nouns = {name: name.replace("_", " ").removesuffix("s") for name in stream.counts}
    counts = (link.counted(count, nouns[name]) for name, count in stream.counts.items())
    return [f"Stream    {', '.join(counts)}"]
