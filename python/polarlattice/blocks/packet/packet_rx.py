"""Samples in, the PDUs of the bursts among them out."""

import dataclasses
import math
import time
from collections import deque
from collections.abc import Iterable
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr

from ... import modem
from ...codes.presets import presets
from ...codes.shaped import ShapedCode
from ...measure.diagnosis import InputMonitor, diagnosis
from ...measure.statistics import STALE_SECONDS, LinkStatistics, measurements
from .. import compat
from ..base import Block, HierBlock
from ..pdus import Pmt, is_real, make_dict, make_pdu, make_time, read_time, to_real

_BUFFER_SAMPLES = 1 << 20  # rides out a slow packet, and lets a busy receiver work in big pieces
_IDLE_SECONDS = 0.2
_REPORT_SECONDS = 0.2
_PLOT_SECONDS = 0.05
_PLOT_SYMBOLS = 4096
_PLOT_FLOOR = 1e-6  # of the mean power, so that a null is not minus infinity
_PORTS = ("pdus", "symbols", "stats", "channel")
_PDUS, _SYMBOLS, _STATS, _CHANNEL = map(pmt.intern, _PORTS)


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

    def __init__(self, receiver: modem.Receiver, input_end: compat.EndWatch) -> None:
        super().__init__("packet_rx", [np.complex64], None)
        self._receiver, self._input_end = receiver, input_end
        self.link = LinkStatistics()
        self._clock = _Clock()
        self._samples_fed = 0
        self._fed_at: float | None = None  # None once flushed
        self._reported_at = self._plotted_at = -math.inf
        self._input = InputMonitor()  # since the last report
        self._past_counts = deque([(-math.inf, modem.Counts())])  # at each recent report
        self._held = 0
        self._was_done = False
        for port in _PORTS:
            self.message_port_register_out(pmt.intern(port))
        self.set_max_noutput_items(1)  # one forecast a turn; work still gets all the input

    def counts(self) -> dict[str, int]:
        return {**dataclasses.asdict(self._receiver.counts), "missed": self.link.missed}

    def on_start(self, resumed: bool) -> None:
        self._held, self._was_done = 0, False
        self._input_end.reset()

    def _idle(self) -> bool:
        return self._fed_at is not None and time.monotonic() - self._fed_at > _IDLE_SECONDS

    def _report_is_due(self) -> bool:
        return time.monotonic() - self._reported_at > _REPORT_SECONDS

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        if not self._held or self._idle() or self._report_is_due():
            return [1]
        unflushed = self._fed_at is not None
        return [1 if unflushed and self._input_end.may_have_ended() else 2]

    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        # Only if the input was done before this call began is its last sample surely in it.
        ended, self._was_done = self._was_done, self._input_end.ended()
        samples = input_items[0]
        if len(samples) > self._held:
            self._feed(samples[self._held :])
        if ended or self._idle():
            # After a mere pause the rest of the burst may still come.
            self._publish(self._receiver.flush(damaged=ended))
            self._fed_at = None
            self._report()
        elif self._report_is_due():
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
            self._input.add(samples)
        self._samples_fed += len(samples)
        self._publish(self._receiver.feed(samples, damaged=True))
        self._fed_at = time.monotonic()

    def _is_heard(self, port: Pmt) -> bool:
        return not pmt.is_null(self.message_subscribers(port))

    def _describe(self, packet: modem.Packet) -> dict[str, Any]:
        supported = self.link.supported_preset(packet)
        return {
            **measurements(packet),
            "iq_swapped": pmt.PMT_T if packet.iq_swapped else pmt.PMT_F,
            "supported_n": int(supported.n) if supported else None,
            "supported_rate": float(supported.rate) if supported else None,
        }

    def _publish(self, packets: list[modem.Packet]) -> None:
        swapped = self.link.swapped
        self.link.add(packets, self._receiver.counts)
        if self.link.swapped and not swapped:
            self.warn("I and Q are swapped on the input; the receiver corrects that")
        for packet in packets:
            if packet.crc_ok:
                metadata = {
                    **self._describe(packet),
                    "sequence": int(packet.sequence),
                    "code": packet.code.fingerprint,
                    "start_sample": int(packet.start_sample),
                    "rx_time": self._clock.time_at(int(packet.start_sample)),
                }
                self.message_port_pub(_PDUS, make_pdu(packet.payload, metadata))
        # A plot cannot draw every packet, and GNU Radio would queue the rest without limit.
        demodulated = [packet for packet in packets if len(packet.symbols)]
        if demodulated and time.monotonic() - self._plotted_at > _PLOT_SECONDS:
            self._plot(demodulated[-1])
            self._plotted_at = time.monotonic()

    def _plot(self, packet: modem.Packet) -> None:
        if self._is_heard(_SYMBOLS):
            vector = _c32vector(packet.symbols[:_PLOT_SYMBOLS])
            self.message_port_pub(_SYMBOLS, pmt.cons(pmt.make_dict(), vector))
        if (response := packet.channel_response) is not None and self._is_heard(_CHANNEL):
            power = np.abs(response.astype(complex)) ** 2
            gains_db = 10 * np.log10(np.maximum(power / (power.mean() or 1), _PLOT_FLOOR))
            metadata = {"sequence": int(packet.sequence), "response": _c32vector(response)}
            vector = pmt.init_f32vector(len(gains_db), gains_db.tolist())
            self.message_port_pub(_CHANNEL, pmt.cons(make_dict(metadata), vector))

    def _recent_counts(self) -> modem.Counts:
        now, counts, past = time.monotonic(), self._receiver.counts, self._past_counts
        past.append((now, dataclasses.replace(counts)))
        while past[1][0] < now - STALE_SECONDS:
            past.popleft()
        before = vars(past[0][1])
        return modem.Counts(**{key: max(n - before[key], 0) for key, n in vars(counts).items()})

    def _report(self) -> None:
        self._reported_at = time.monotonic()
        if not self._is_heard(_STATS):
            return
        link = self.link
        per, burst = link.recent_per(), link.current_burst
        report = {
            **self.counts(),
            **(self._describe(burst) if burst else {}),
            "skipped_frames": self._receiver.skipped_frames,
            "per": per,
            "age_seconds": link.age_seconds if link.bursts else None,
            "peak_dbfs": self._input.peak_dbfs,
            "clipped_share": self._input.clipped_share,
            "diagnosis": diagnosis(self._recent_counts(), self._input),
        }
        self.message_port_pub(_STATS, pmt.cons(_STATS, make_dict(report)))
        self._input = InputMonitor()


def _c32vector(values: np.ndarray) -> Pmt:
    return pmt.init_c32vector(len(values), values.tolist())


class packet_rx(HierBlock):
    """Find the bursts in a complex stream and publish each good packet on the port "pdus".

    The bursts are of `waveform`, or single carrier at `sps` samples a symbol. Every preset is
    understood; other codes must be listed in `codes`. The port "stats" has counts, SNR and input
    level. For plots, "symbols" has equalised symbols and "channel" has OFDM's frequency response.

    A `live` receiver tries long lists only in its idle time, so they never make it fall behind.
    Turn that off for a recording or a simulation, to get the same result on every run.
    """

    def __init__(
        self,
        sps: float = 2,
        codes: Iterable[ShapedCode] = (),
        waveform: modem.Waveform | None = None,
        live: bool = True,
    ) -> None:
        samples = gr.io_signature(1, 1, gr.sizeof_gr_complex)
        super().__init__("packet_rx", samples, gr.io_signature(0, 0, 0))
        self._receiver = modem.Receiver(sps, codes, waveform=waveform, live=live)
        self._receiver.warm_up()
        presets()  # read now, and not at the first packet
        # A Python block can neither size its input buffer nor see its end; it can this one's.
        buffer = blocks.copy(gr.sizeof_gr_complex)
        buffer.set_min_output_buffer(0, _BUFFER_SAMPLES)
        self._sink = _BurstSink(self._receiver, compat.EndWatch(buffer))
        self.connect(self, buffer, self._sink)
        for port in _PORTS:
            self.message_port_register_hier_out(port)
            self.msg_connect(self._sink, port, self, port)

    @property
    def error(self) -> Exception | None:
        """What ended the flowgraph, if this block did."""
        return self._sink.error

    @property
    def link(self) -> LinkStatistics:
        """Running totals over every burst whose header was read."""
        return self._sink.link

    @property
    def skipped_frames(self) -> int:
        """Failed codewords on which a live receiver had no time for its longest list."""
        return self._receiver.skipped_frames

    def counts(self) -> dict[str, int]:
        """Bursts by their fate ("good", "damaged", ...), and packets "missed" altogether."""
        return self._sink.counts()
