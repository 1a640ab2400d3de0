"""The IN and OUT of every command: their flags, and the streams that they name."""

import argparse
import contextlib
import dataclasses
import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..recordings.formats import format_by_name
from . import link_options as link
from . import signal_options
from .options import flag as _flag
from .signal_options import add_signal_arguments as add_signal_arguments
from .stream_options import DEFAULT_SAMPLE_RATE
from .stream_options import IN_HELP as IN_HELP
from .stream_options import OUT_HELP as OUT_HELP
from .stream_options import add_stream_arguments as add_stream_arguments

if TYPE_CHECKING:
    from ..codes.shaped import ShapedCode
    from ..radios.packets import Listener, Sender
    from ..radios.settings import RadioSettings
    from ..radios.streams import Operator, Sink, Source

_RADIO_MODULES = {"usrp": "uhd", "soapy": "soapy"}
_ZMQ = "zmq:"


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
    return hasattr(args, "tx")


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
        source = RecordingSource(recording, rate, _operator())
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
        warm_up(*signal_options.signal_from(args).to_receive(stream_rate(name, args), {}), codes)
    with open_source(name, args) as source:
        signals = signal_options.signal_from(args).to_receive(source.sample_rate, source.settings)
        yield Listener(source, *signals, codes)


def trouble_lines(stream: "Source | Sink") -> list[str]:
    """A report's line such as "Stream    2 underflows, 0 late bursts", if it has any to tell."""
    if not (stream.counts and (stream.is_radio or any(stream.counts.values()))):
        return []
    nouns = {name: name.replace("_", " ").removesuffix("s") for name in stream.counts}
    counts = (link.counted(count, nouns[name]) for name, count in stream.counts.items())
    return [f"Stream    {', '.join(counts)}"]
