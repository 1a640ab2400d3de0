"""Samples in, the PDUs of the bursts among them out."""

import dataclasses
import math
import time
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr

from .. import modem
from ..codes.presets import presets
from ..codes.shaped import ShapedCode
from ..link.statistics import LinkStatistics
from .base import Block, HierBlock
from .pdus import Pmt, is_real, make_dict, make_pdu, make_time, read_time, to_real

_BUFFER_SAMPLES = 1 << 20  # rides out a slow packet, and lets a busy receiver work in big pieces
_IDLE_SECONDS = 0.2
_REPORT_SECONDS = 0.2
_PLOT_SECONDS = 0.05
_PLOT_SYMBOLS = 4096
_SILENCE_DBFS = -200.0
_PDUS, _SYMBOLS, _STATS = (pmt.intern(port) for port in ("pdus", "symbols", "stats"))


class _Clock:
    """The radio's time at any recent sample, from the tags that gr-uhd's source sets."""

    def __init__(self) -> None:
        self._marks: deque[tuple[int, int, float]] = deque(maxlen=256)
        self._sample_rate = 0.0

    def note(self, sample: int, key: str, value: Pmt) -> None:
        if key == "rx_time":
            self._marks.append((sample, *read_time(value)))
        elif key == "rx_rate" and is_real(value):
            self._sample_rate = to_real(key, value)

    def time_at(self, sample: int) -> Pmt | None:
        for marked, seconds, fraction in reversed(self._marks):
            if marked <= sample and 1 <= self._sample_rate < math.inf:
                return make_time(seconds, fraction + (sample - marked) / self._sample_rate)
        return None


class _BurstSink(Block):
    """Feeds the receiver, and has it finish its last burst when the stream pauses or ends.

    GNU Radio ends a sink whose input is used up without calling it again, and tells the blocks
    after it before stop(). So the newest sample is fed but left unconsumed, which keeps the
    scheduler asking.
    """

    def __init__(self, receiver: modem.Receiver, input_done: Callable[[], bool]) -> None:
        super().__init__("packet_rx", [np.complex64], None)
        self._receiver, self._input_done = receiver, input_done
        self.link = LinkStatistics()
        self._clock = _Clock()
        self._samples_fed = 0
        self._fed_at: float | None = None  # None once flushed
        self._reported_at = self._plotted_at = -math.inf
        self._peak = 0.0
        self._held = 0
        self._was_done = False
        for port in (_PDUS, _SYMBOLS, _STATS):
            self.message_port_register_out(port)
        self.set_max_noutput_items(1)  # one forecast a turn; work still gets all the input

    def counts(self) -> dict[str, int]:
        return {**dataclasses.asdict(self._receiver.counts), "missed": self.link.missed}

    def on_start(self, resumed: bool) -> None:
        self._held, self._was_done = 0, False

    def _idle(self) -> bool:
        return self._fed_at is not None and time.monotonic() - self._fed_at > _IDLE_SECONDS

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1 if self._input_done() or self._idle() else self._held + 1]

    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        # Only if the input was done before this call began is its last sample surely in it.
        ended, self._was_done = self._was_done, self._input_done()
        samples = input_items[0]
        if len(samples) > self._held:
            self._feed(samples[self._held :])
        if ended or self._idle():
            self._publish(self._receiver.flush())
            self._fed_at = None
        if self._fed_at is None or time.monotonic() - self._reported_at > _REPORT_SECONDS:
            self._report()
        self._held = 0 if ended else 1
        self.consume(0, len(samples) - self._held)
        return 0

    def _feed(self, samples: np.ndarray) -> None:
        first = self.nitems_read(0) + self._held
        for tag in self.get_tags_in_range(0, first, first + len(samples)):
            try:
                self._clock.note(self._samples_fed + tag.offset - first, str(tag.key), tag.value)
            except ValueError as error:
                self.warn("ignored an rx_time tag: %s", error)
        if self._is_heard(_STATS):
            parts = samples.view(np.float32)
            self._peak = max(self._peak, float(parts.max()), -float(parts.min()))
        self._samples_fed += len(samples)
        self._publish(self._receiver.feed(samples))
        self._fed_at = time.monotonic()

    def _is_heard(self, port: Pmt) -> bool:
        return not pmt.is_null(self.message_subscribers(port))

    def _publish(self, packets: list[modem.Packet]) -> None:
        self.link.add(packets)
        for packet in packets:
            metadata = {
                **_describe(packet),
                "sequence": int(packet.sequence),
                "code": packet.code.fingerprint,
                "start_sample": int(packet.start_sample),
                "rx_time": self._clock.time_at(int(packet.start_sample)),
            }
            self.message_port_pub(_PDUS, make_pdu(packet.payload, metadata))
        # A plot cannot draw every packet, and GNU Radio would queue the rest without limit.
        due = time.monotonic() - self._plotted_at > _PLOT_SECONDS
        if packets and due and self._is_heard(_SYMBOLS):
            symbols = packets[-1].symbols[:_PLOT_SYMBOLS].tolist()
            vector = pmt.init_c32vector(len(symbols), symbols)
            self.message_port_pub(_SYMBOLS, pmt.cons(pmt.make_dict(), vector))
            self._plotted_at = time.monotonic()

    def _report(self) -> None:
        peak_dbfs = 20 * math.log10(self._peak) if self._peak else _SILENCE_DBFS
        latest = _describe(self.link.latest) if self.link.latest else {}
        report = make_dict({**self.counts(), **latest, "peak_dbfs": peak_dbfs})
        self.message_port_pub(_STATS, pmt.cons(_STATS, report))
        self._reported_at, self._peak = time.monotonic(), 0.0


def _describe(packet: modem.Packet) -> dict[str, Any]:
    supported = packet.supported_preset
    return {
        "snr_db": float(packet.snr_db),
        "cfo_cycles_per_symbol": float(packet.cfo_cycles_per_symbol),
        "clock_offset_ppm": float(packet.clock_offset_ppm),
        "level_db": float(packet.level_db),
        "n": int(packet.code.n),
        "rate": float(packet.code.rate),
        "supported_n": int(supported.n) if supported else None,
        "supported_rate": float(supported.rate) if supported else None,
    }


class packet_rx(HierBlock):
    """Find the bursts in a complex stream and publish each good packet on the port "pdus".

    Every preset is understood; other codes must be listed in `codes`. The port "symbols" has
    equalised symbols for a constellation plot, and "stats" has counts, SNR and input level.
    """

    def __init__(self, sps: float = 2, codes: Iterable[ShapedCode] = ()) -> None:
        samples = gr.io_signature(1, 1, gr.sizeof_gr_complex)
        super().__init__("packet_rx", samples, gr.io_signature(0, 0, 0))
        receiver = modem.Receiver(sps, codes)
        receiver.warm_up()
        presets()  # read now, and not at the first packet
        # A Python block can neither size its input buffer nor see its end; it can this one's.
        buffer = blocks.copy(gr.sizeof_gr_complex)
        buffer.set_min_output_buffer(0, _BUFFER_SAMPLES)
        self._sink = _BurstSink(receiver, lambda: bool(buffer.detail().done()))
        self.connect(self, buffer, self._sink)
        for port in ("pdus", "symbols", "stats"):
            self.message_port_register_hier_out(port)
            self.msg_connect(self._sink, port, self, port)

    @property
    def error(self) -> Exception | None:
        """What ended the flowgraph, if this block did."""
        return self._sink.error

    @property
    def link(self) -> LinkStatistics:
        """Running totals over the good packets."""
        return self._sink.link

    def counts(self) -> dict[str, int]:
        """Bursts by their fate ("good", "damaged", ...), and packets "missed" by sequence."""
        return self._sink.counts()
