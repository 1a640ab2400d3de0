"""What the name of an IN or an OUT stands for, and opening it as a `Source` or a `Sink`."""

import contextlib
import dataclasses
import enum
import sys
from collections.abc import Callable, Iterator, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

from .. import storage
from ..recordings.files import open_recording, recording_files, write_recording
from ..recordings.formats import STANDARD_STREAM
from .pipes import PipeSink, carries_raw_samples
from .settings import RadioSettings
from .streams import Operator, RecordingSink, RecordingSource, Sink, Source

_RADIO_FAMILIES = {"usrp": "uhd", "soapy": "soapy"}
_ZEROMQ = "zmq:"


class Kind(enum.Enum):
    RADIO = enum.auto()
    ZEROMQ = enum.auto()
    PIPE = enum.auto()  # standard input and output too, and devices
    FILE = enum.auto()


@dataclasses.dataclass(frozen=True)
class Endpoint:
    """A name, and all that is needed to open it. None leaves a thing to the recording."""

    name: str
    sample_rate: float | None = None
    antennas: int | None = None
    format: str | None = None
    datatype: str | None = None
    frequency_hz: float | None = None  # for a recording's metadata
    radio: RadioSettings | None = None

    @property
    def kind(self) -> Kind:
        if self.name in _RADIO_FAMILIES:
            return Kind.RADIO
        if self.name.startswith(_ZEROMQ):
            return Kind.ZEROMQ
        return Kind.PIPE if storage.is_stream(self.name) else Kind.FILE

    @property
    def is_radio(self) -> bool:
        return self.kind is Kind.RADIO

    @property
    def is_live(self) -> bool:
        return self.kind in (Kind.RADIO, Kind.ZEROMQ)

    @property
    def is_standard(self) -> bool:
        """Whether it is standard input or output, however it is spelt."""
        return self.name == STANDARD_STREAM or storage.descriptor_named(self.name) in (0, 1)

    @property
    def files(self) -> tuple[Path, ...]:
        return () if self.is_live else recording_files(self.name, self.format)


def check_both_ways(source: Endpoint, target: Endpoint, warn: Callable[[str], None]) -> None:
    """Refuse an IN and an OUT that cannot be open at once."""
    if source.name == target.name and source.kind is Kind.ZEROMQ:
        raise ValueError("IN and OUT are one socket; give OUT another address")
    if source.name == target.name == "soapy" and source.radio and target.radio:
        from .soapy import refuse_half_duplex

        refuse_half_duplex(target.radio, source.radio, warn)


def _open_radio(endpoint: Endpoint, transmit: bool, operator: Operator, **changes: Any) -> Any:
    assert endpoint.radio and endpoint.sample_rate
    if (antennas := endpoint.antennas or 1) > 1:
        if transmit:
            raise ValueError(f"{endpoint.name} sends on one antenna; write the rest to a recording")
        changes["antennas"] = antennas
    settings = dataclasses.replace(endpoint.radio, sample_rate=endpoint.sample_rate, **changes)
    family = import_module(f".{_RADIO_FAMILIES[endpoint.name]}", __package__)
    device = family.open_device(settings, transmit, operator)
    return (family.sink if transmit else family.source)(device, settings, operator)


def open_source(endpoint: Endpoint, operator: Operator) -> "contextlib.closing[Source]":
    """A context with the open source. It does not wait for a pipe's writer."""
    source: Source
    if endpoint.kind is Kind.RADIO:
        source = _open_radio(endpoint, False, operator)
    elif endpoint.kind is Kind.ZEROMQ:
        from .zeromq import ZeromqSource

        address = endpoint.name.removeprefix(_ZEROMQ)
        source = ZeromqSource(address, endpoint.sample_rate, endpoint.antennas or 1)
    else:
        recording = open_recording(endpoint.name, endpoint.format, endpoint.antennas)
        source = RecordingSource(recording, endpoint.sample_rate, operator)
    return contextlib.closing(source)


@contextlib.contextmanager
def open_sink(
    endpoint: Endpoint,
    operator: Operator,
    *,
    paced: bool = False,
    lossy: bool = False,
    continuous: bool = False,
    settings: Mapping[str, Any] | None = None,
) -> Iterator[Sink]:
    """Leaving without an error waits until the samples are out, and gives a recording its name.

    `paced` keeps ZeroMQ to the sample rate. A `lossy` sink does not wait for a receiver to come.
    With `continuous`, a radio sends the writes as one stream with nothing between them.
    `settings` are for a recording's metadata.
    """
    sink: Sink
    name, rate, antennas = endpoint.name, endpoint.sample_rate, endpoint.antennas or 1
    with contextlib.ExitStack() as stack:
        if endpoint.kind is Kind.RADIO:
            sink = _open_radio(endpoint, True, operator, unbroken=continuous, low_delay=lossy)
        elif endpoint.kind is Kind.ZEROMQ:
            from .zeromq import ZeromqSink

            sink = ZeromqSink(name.removeprefix(_ZEROMQ), rate, operator, paced, lossy)
        elif storage.is_standard_output(name) and sys.stdout.isatty():
            raise ValueError("samples would fill the terminal; pipe them on, or name a .cf32 file")
        elif endpoint.kind is Kind.PIPE and carries_raw_samples(name, endpoint.format):
            sink = PipeSink(name, endpoint.format, endpoint.datatype, rate, operator, lossy)
        else:
            metadata = endpoint.datatype, rate, endpoint.frequency_hz, endpoint.format, settings
            append = stack.enter_context(write_recording(name, *metadata, antennas))
            sink = RecordingSink(append, rate)
        stack.callback(sink.close)
        yield sink
        sink.drain()
