"""Samples in, the PDUs of the bursts among them out."""

import math
import time
from collections import deque
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ... import checks, modem
from ...codes.presets import presets
from ...codes.shaped import ShapedCode
from ...measure.diagnosis import InputMonitor, diagnosis
from ...measure.statistics import STALE_SECONDS, LinkStatistics, measurements
from ...modem.band import Band
from ...modem.listener import Listener
from ...modem.receiver import MAX_ANTENNAS
from ...modem.waveforms import chosen_waveform
from .. import compat
from ..base import HierBlock
from ..pdus import Pmt, is_real, make_dict, make_pdu, make_time, read_time, to_real
from .sample_sink import SampleSink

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


class _BurstSink(SampleSink):
    """Publishes what the listener finds."""

    def __init__(self, listener: Listener) -> None:
        super().__init__("packet_rx", listener.antennas)
        self._listener = listener
        self._clock = _Clock()
        self._reported_at = self._plotted_at = -math.inf
        self._input = InputMonitor()  # since the last report
        self._past_counts = deque([(-math.inf, modem.Counts())])  # at each recent report
        self._reset()
        self.on_message("reset", self._reset)
        for port in _PORTS:
            self.message_port_register_out(pmt.intern(port))

    def _reset(self, message: Pmt = None) -> None:
        self.link, self._counts_at_reset = LinkStatistics(), self._listener.counts

    def _counts_since(self, before: modem.Counts) -> modem.Counts:
        now = vars(self._listener.counts)
        return modem.Counts(**{key: max(now[key] - n, 0) for key, n in vars(before).items()})

    def counts(self) -> dict[str, int]:
        return {**vars(self._counts_since(self._counts_at_reset)), "missed": self.link.missed}

    def _report_is_due(self) -> bool:
        return time.monotonic() - self._reported_at > _REPORT_SECONDS

    def wants_turn(self) -> bool:
        return self._listener.is_paused or self._report_is_due()

    def is_settled(self) -> bool:
        return self._listener.is_settled

    def feed(self, samples: np.ndarray) -> None:
        for place, tag in self.tags_of(samples):
            try:
                self._clock.note(self._listener.samples + place, str(tag.key), tag.value)
            except ValueError as error:
                self.warn("ignored an rx_time tag: %s", error)
        if self._is_heard(_STATS):
            self._input.add(samples)
        was_settled = self.is_settled()
        if self.has_backlog and len(self._listener.waveforms) > 1:
            samples = samples.copy()
        self._publish(self._listener.feed(samples, self.has_backlog))
        if self._report_is_due() or (self.is_settled() and not was_settled):
            self._report()

    def end(self) -> None:
        self._publish(self._listener.end())
        self._report()

    def _is_heard(self, port: Pmt) -> bool:
        return not pmt.is_null(self.message_subscribers(port))

    def _describe(self, packet: modem.Packet) -> dict[str, Any]:
        supported = self.link.supported_preset(packet)
        return measurements(packet) | {
            "antenna_snr_db": list(packet.antenna_snr_db) or None,
            "supported_n": int(supported.n) if supported else None,
            "supported_rate": float(supported.rate) if supported else None,
        }

    def _pdu(self, packet: modem.Packet) -> Pmt:
        metadata = self._describe(packet)
        metadata["sequence"], metadata["code"] = int(packet.sequence), packet.code.fingerprint
        metadata["start_sample"] = start = int(packet.start_sample)
        metadata["rx_time"] = self._clock.time_at(start)
        return make_pdu(packet.payload, metadata)

    def _publish(self, packets: list[modem.Packet]) -> None:
        swapped = self.link.swapped
        self.link.add(packets, self._counts_since(self._counts_at_reset))
        if self.link.swapped and not swapped:
            self.warn("I and Q are swapped on the input; the receiver corrects that")
        # All are made first, or the next block's thread would be woken for each.
        publish = compat.native(self).message_port_pub
        for pdu in [self._pdu(packet) for packet in packets if packet.crc_ok]:
            publish(_PDUS, pdu)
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
        now, past = time.monotonic(), self._past_counts
        past.append((now, self._listener.counts))
        while past[1][0] < now - STALE_SECONDS:
            past.popleft()
        return self._counts_since(past[0][1])

    def _report(self) -> None:
        self._reported_at = time.monotonic()
        if not self._is_heard(_STATS):
            return
        link = self.link
        per, burst = link.recent_per(), link.current_burst
        report = {
            **self.counts(),
            **(self._describe(burst) if burst else {}),
            "skipped_frames": self._listener.skipped_frames,
            "per": per,
            "age_seconds": link.age_seconds if link.bursts else None,
            "peak_dbfs": self._input.peak_dbfs,
            "clipped_share": self._input.clipped_share,
            "diagnosis": diagnosis(self._recent_counts(), self._input, link, self._listener.edges),
        }
        self.message_port_pub(_STATS, pmt.cons(_STATS, make_dict(report)))
        self._input = InputMonitor()


def _c32vector(values: np.ndarray) -> Pmt:
    return pmt.init_c32vector(len(values), values.tolist())


class packet_rx(HierBlock):
    """Find the bursts in a complex stream and publish each good packet on the port "pdus".

    The bursts are of `waveform`, or of any in a list, or single carrier at `sps` samples a symbol.
    Every preset is understood; other codes must be listed in `codes`. The port "stats" has counts,
    SNR and input level, and a message on "reset" zeroes them. For plots, "symbols" has equalised
    symbols and "channel" has OFDM's frequency response.

    OFDM combines up to four `antennas`, each with an input, and uses `threads` under a backlog.
    A signal may be narrower than the stream or off its centre: give `sample_rate`, and
    `symbol_rate` or `offset_hz`.

    A `live` receiver tries long lists only in its idle time, so they never make it fall behind.
    Turn that off for a recording or a simulation, to get the same result on every run.
    """

    def __init__(
        self,
        sps: float = 2,
        codes: Iterable[ShapedCode] = (),
        waveform: modem.Waveform | Sequence[modem.Waveform] | None = None,
        live: bool = True,
        antennas: int = 1,
        threads: int = 1,
        sample_rate: float | None = None,
        symbol_rate: float | None = None,
        offset_hz: float = 0.0,
    ) -> None:
        antennas = checks.whole("antennas", antennas, 1, MAX_ANTENNAS)
        samples = gr.io_signature(antennas, antennas, gr.sizeof_gr_complex)
        super().__init__("packet_rx", samples, gr.io_signature(0, 0, 0))
        given: Any = waveform if isinstance(waveform, list | tuple) else [waveform]
        waveforms = [chosen_waveform(sps, each) for each in given]
        band = Band(sample_rate, symbol_rate, offset_hz)
        self._listener = Listener(waveforms, band, codes, live, antennas, threads)
        self._listener.warm_up()
        presets()  # read now, and not at the first packet
        self._sink = _BurstSink(self._listener)
        self._sink.take_inputs_of(self)
        self.message_port_register_hier_in("reset")
        self.msg_connect(self, "reset", self._sink, "reset")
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
        return self._listener.skipped_frames

    def counts(self) -> dict[str, int]:
        """Bursts by their fate ("good", "damaged", ...), and packets "missed" altogether."""
        return self._sink.counts()
