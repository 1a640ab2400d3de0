"""Packets to and from a USRP: the flowgraphs behind `tx` and `rx`."""

import contextlib
import functools
import queue
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import pmt
from gnuradio import gr

from ..blocks.base import Block
from ..blocks.packet_rx import packet_rx
from ..blocks.packet_tx import packet_tx
from ..blocks.pdus import Pmt
from ..codes.shaped import ShapedCode

STALL_SECONDS = 15.0
_LENGTH_TAG = "packet_len"
_RATE_TOLERANCE = 1e-6  # the two ends' crystals need the rest of what the receiver can track
_TUNING_TOLERANCE = 1e-3  # of the sample rate
_DEVICE_BUFFER_SAMPLES = 1 << 18
_POLL_SECONDS = 0.1


@dataclass(frozen=True)
class UsrpSettings:
    frequency_hz: float
    sample_rate: float
    gain_db: float
    antenna: str | None
    device_args: str
    lo_offset_hz: float


def _open(settings: UsrpSettings, transmit: bool, warn: Callable[[str], None]) -> Any:
    """UHD settles for the nearest setting it has, which must not pass unnoticed."""
    try:
        from gnuradio import uhd
    except ImportError:
        raise OSError("this GNU Radio has no gr-uhd; install it, or use a recording") from None
    stream = uhd.stream_args(cpu_format="fc32", args="", channels=[0])
    try:
        if transmit:
            radio = uhd.usrp_sink(settings.device_args, stream, _LENGTH_TAG)
        else:
            radio = uhd.usrp_source(settings.device_args, stream)
        radio.set_samp_rate(settings.sample_rate)
        radio.set_center_freq(uhd.tune_request(settings.frequency_hz, settings.lo_offset_hz), 0)
        radio.set_gain(settings.gain_db, 0)
        if settings.antenna:
            radio.set_antenna(settings.antenna, 0)
    except (RuntimeError, LookupError, ValueError) as error:
        raise OSError(f"cannot set up the USRP: {' '.join(str(error).split())}") from None
    rate, frequency, gain = radio.get_samp_rate(), radio.get_center_freq(0), radio.get_gain(0)
    if abs(rate / settings.sample_rate - 1) > _RATE_TOLERANCE:
        raise ValueError(
            f"this USRP cannot run at {settings.sample_rate:.10g} samples a second; "
            f"its nearest rate is {rate:.10g}, so use that at both ends"
        )
    if abs(frequency - settings.frequency_hz) > _TUNING_TOLERANCE * rate:
        raise ValueError(
            f"this USRP cannot tune to {settings.frequency_hz:.10g} Hz; "
            f"its nearest frequency is {frequency:.10g} Hz"
        )
    if abs(gain - settings.gain_db) > 1:
        warn(f"this USRP has no gain of {settings.gain_db:g} dB and uses {gain:g} dB")
    return radio


@contextlib.contextmanager
def _running(flowgraph: Any, *blocks: Any) -> Iterator[Callable[[], None]]:
    """Yield a function that raises if a block has failed."""

    def check() -> None:
        for block in blocks:
            if block.error is not None:
                raise OSError(f"the flowgraph ended early: {block.error}")

    try:
        flowgraph.start()
    except RuntimeError as error:
        raise OSError(f"cannot start the USRP: {error}") from None
    try:
        yield check
        check()
    finally:
        flowgraph.stop()
        flowgraph.wait()


def transmit(
    payloads: Iterable[bytes],
    code: ShapedCode,
    sps: float,
    gap_samples: int,
    settings: UsrpSettings,
    warn: Callable[[str], None],
) -> int:
    """Send every payload at the radio's pace, and return the number of samples."""
    source = packet_tx(code, sps, _LENGTH_TAG, queue_limit=16, gap_samples=gap_samples)
    radio = _open(settings, True, warn)
    flowgraph = gr.top_block("tx", catch_exceptions=True)
    flowgraph.connect(source, radio)
    with _running(flowgraph, source) as check:

        def wait_until(done: Callable[[], bool]) -> None:
            taken, moved_at = -1, 0.0
            while not done():
                check()
                if (now_taken := radio.nitems_read(0)) != taken:
                    taken, moved_at = now_taken, time.monotonic()
                elif time.monotonic() - moved_at > STALL_SECONDS:
                    raise OSError("the USRP has stopped taking samples; check its cable and power")
                time.sleep(_POLL_SECONDS / 10)

        for payload in payloads:
            wait_until(functools.partial(source.send, payload, _POLL_SECONDS))
        source.close()
        wait_until(radio.detail().done)
        samples = int(radio.nitems_read(0))
        # The sink is done once the device has the samples, which is before they are on the air.
        time.sleep(min(samples, _DEVICE_BUFFER_SAMPLES) / settings.sample_rate)
    return samples


class _Inbox(Block):
    def __init__(self) -> None:
        super().__init__("inbox", None, None)
        self.pdus: queue.SimpleQueue[Pmt] = queue.SimpleQueue()
        self.on_message("pdus", self.pdus.put)


@contextlib.contextmanager
def listening(
    sps: float, codes: Iterable[ShapedCode], settings: UsrpSettings, warn: Callable[[str], None]
) -> Iterator[tuple[Callable[[], list[bytes]], packet_rx]]:
    """Yield a function that waits a moment for payloads, and the receiver."""
    receiver, inbox = packet_rx(sps, codes), _Inbox()
    flowgraph = gr.top_block("rx", catch_exceptions=True)
    flowgraph.connect(_open(settings, False, warn), receiver)
    flowgraph.msg_connect(receiver, "pdus", inbox, "pdus")

    def poll() -> list[bytes]:
        try:
            pdu = inbox.pdus.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            check()
            return []
        return [bytes(pmt.u8vector_elements(pmt.cdr(pdu)))]

    with _running(flowgraph, receiver) as check:
        yield poll, receiver
