"""One end of a link: PDUs on one side, and streams of samples on the other."""

import time
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ...link.frames import MAX_DATAGRAM_BYTES
from ...link.settings import BOTH, RX, TX, LinkSettings
from ...link.station import Station
from ...modem import MAX_PAYLOAD_BYTES, Ofdm, Waveform
from ..base import Block, HierBlock
from ..pdus import Pmt, make_dict, make_pdu, read_pdu
from .burst_source import Burst, BurstSource
from .sample_sink import SampleSink

_BUFFER_SAMPLES = 1 << 17
_LONGEST_WAIT_SECONDS = 0.1  # inside work, which holds up stop()
_STATUS_SECONDS = 0.5
_MAX_BACKLOG = 4096  # messages, beyond which it is a flood
_PDUS, _STATS = pmt.intern("pdus"), pmt.intern("stats")


class _Status:
    """The station's latest, which one block renews and publishes."""

    def __init__(self, station: Station) -> None:
        self._station, self._due = station, 0.0
        self.latest = station.status()

    def publish(self, block: Block, now: bool = False) -> None:
        if now or time.monotonic() >= self._due:
            self.latest, self._due = self._station.status(), time.monotonic() + _STATUS_SECONDS
            report = self.latest | {"connected": int(self.latest["connected"])}
            block.message_port_pub(_STATS, pmt.cons(_STATS, make_dict(report)))


class _Inbox(Block):
    """A block of its own, so that a producer that finishes does not end the link."""

    def __init__(self, station: Station) -> None:
        super().__init__("packet_link", None, None)
        self._station = station
        self.bad_pdus = 0
        self.on_message("pdus", self._take)

    def _take(self, message: Pmt) -> None:
        try:
            _, datagram = read_pdu(message, MAX_PAYLOAD_BYTES)
        except ValueError as error:
            self.bad_pdus += 1
            self.warn("dropped a PDU: %s", error)
        else:
            is_taken = self._station.send([datagram])
            if len(datagram) > MAX_DATAGRAM_BYTES:
                self.warn("dropped a PDU of over %d bytes", MAX_DATAGRAM_BYTES)
            elif not is_taken:
                self.warn("dropped a PDU: the link is down, or slower than PDUs come")
        # GNU Radio's own queue has no limit, and an unpaced producer outruns a call for each PDU.
        if (backlog := self.nmsgs(_PDUS)) > _MAX_BACKLOG:
            for _ in range(backlog):
                self.delete_head_nowait(_PDUS)
            self._station.count_dropped(backlog)


class _Input(SampleSink):
    def __init__(self, station: Station, antennas: int, status: _Status | None) -> None:
        super().__init__("packet_link", antennas, _BUFFER_SAMPLES)
        self._station, self._status = station, status
        self._fed_at = 0.0
        self.finished = False
        self.message_port_register_out(_PDUS)
        self.message_port_register_out(_STATS)

    def on_start(self, resumed: bool) -> None:
        super().on_start(resumed)
        self.finished = False

    def on_stop(self, finished: bool) -> None:
        self.finished = finished

    def wants_turn(self) -> bool:
        return time.monotonic() - self._fed_at > _LONGEST_WAIT_SECONDS

    def feed(self, samples: np.ndarray | None) -> None:
        for datagram in self._station.hear(samples):
            self.message_port_pub(_PDUS, make_pdu(datagram))
        if self._status:
            self._status.publish(self, now=samples is None)
        self._fed_at = time.monotonic()

    def end(self) -> None:
        self.feed(None)


class _Output(BurstSource):
    def __init__(
        self, station: Station, status: _Status, input: _Input | None, tag: str, continuous: bool
    ) -> None:
        rate = station.settings.sample_rate
        super().__init__("packet_link", tag, continuous, _BUFFER_SAMPLES, rate)
        self._station, self._status, self._input = station, status, input
        self.message_port_register_out(_STATS)

    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        self._status.publish(self)
        self.closing = self._input is not None and self._input.finished
        if not (self.bursts or self.closing):
            timeout = 0.0 if self.continuous else _LONGEST_WAIT_SECONDS  # zeros have their own wait
            self.bursts += map(Burst, self._station.speak(timeout))
        if not (count := super().general_work(input_items, output_items)):
            self.wake()
        return count


class packet_link(HierBlock):
    """One end of a link, whose other end may be the command `link`.

    PDUs of up to 9000 bytes on the input "pdus" come out of the peer's output "pdus", once and in
    order, without their metadata. There is a stream input for each of the `antennas`. The stream
    output is paced in real time at `sample_rate`. It has bursts, tagged as those of `packet_tx`,
    or if `continuous` zeros between them, as a Soapy sink needs. The port "stats" has the status
    twice a second.

    With `direction="tx"` it has only the ports for sending, and with "rx" those for receiving.
    `papr_db` is the `Transmitter`'s. The other arguments are those of `LinkSettings`, and
    `waveform` is `modem.Ofdm()` by default.
    """

    def __init__(
        self,
        sample_rate: float,
        waveform: Waveform | None = None,
        link_id: int = 0,
        rate: float | None = None,
        tilt_db: float | None = None,
        queue_seconds: float = 0.1,
        length_tag: str = "packet_len",
        direction: str = BOTH,
        fec: str | None = None,
        continuous: bool = False,
        antennas: int = 1,
        papr_db: float | str | None = None,
        threads: int = 1,
    ) -> None:
        waveform = Ofdm() if waveform is None else waveform
        settings = LinkSettings(
            sample_rate, waveform, link_id, rate, tilt_db, queue_seconds, direction, fec
        )
        station = Station(settings, antennas=antennas, papr_db=papr_db, threads=threads)
        streams = antennas * (direction != TX), int(direction != RX)
        super().__init__(
            "packet_link", *(gr.io_signature(n, n, gr.sizeof_gr_complex) for n in streams)
        )
        self._station, self._status = station, _Status(station)
        self._inbox = self._input = self._output = None
        if direction != TX:
            self._input = _Input(station, antennas, self._status if direction == RX else None)
            self._input.take_inputs_of(self)
            self._give_out(self._input, "pdus")
        if direction != RX:
            self._inbox = _Inbox(station)
            self._output = _Output(station, self._status, self._input, length_tag, continuous)
            self.connect(self._output, self)
            self.message_port_register_hier_in("pdus")
            self.msg_connect(self, "pdus", self._inbox, "pdus")
        self._give_out(self._output or self._input, "stats")

    def _give_out(self, block: Block | None, port: str) -> None:
        self.message_port_register_hier_out(port)
        self.msg_connect(block, port, self, port)

    @property
    def error(self) -> Exception | None:
        """What ended the flowgraph, if this block did."""
        parts = (self._inbox, self._input, self._output)
        return next((part.error for part in parts if part and part.error), None)

    def status(self) -> dict[str, Any]:
        """The latest status, as on the port "stats"."""
        return dict(self._status.latest)

    def counts(self) -> dict[str, int]:
        """Datagrams and bursts by their fate, and "bad_pdus" for messages that were no PDU."""
        return {**self._station.counts(), "bad_pdus": self._inbox.bad_pdus if self._inbox else 0}
