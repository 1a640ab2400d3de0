"""One end of a two-way link: PDUs on one side, and a stream each way on the other."""

import threading
import time
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr

from ...link.frames import MAX_DATAGRAM_BYTES
from ...link.settings import LinkSettings
from ...link.station import Station
from ...modem import MAX_PAYLOAD_BYTES, Ofdm, Waveform
from .. import compat
from ..base import WORK_DONE, Block, HierBlock
from ..pdus import Pmt, make_dict, make_pdu, read_pdu

_BUFFER_SAMPLES = 1 << 17
_LONGEST_WAIT_SECONDS = 0.1  # inside work, which holds up stop()
_STATUS_SECONDS = 0.5
_MAX_BACKLOG = 4096  # messages, beyond which it is a flood
_PDUS, _STATS, _WAKE = (pmt.intern(port) for port in ("pdus", "stats", "wake"))


class _Inbox(Block):
    """A block of its own, so that a producer that finishes does not end the link."""

    def __init__(self, station: Station, news: threading.Event) -> None:
        super().__init__("packet_link", None, None)
        self._station, self._news = station, news
        self.bad_pdus = 0
        self.on_message("pdus", self._take)

    def _take(self, message: Pmt) -> None:
        try:
            _, datagram = read_pdu(message, MAX_PAYLOAD_BYTES)
        except ValueError as error:
            self.bad_pdus += 1
            self.warn("dropped a PDU: %s", error)
        else:
            if self._station.send(datagram):
                self._news.set()
            elif len(datagram) > MAX_DATAGRAM_BYTES:
                self.warn("dropped a PDU of over %d bytes", MAX_DATAGRAM_BYTES)
            else:
                self.warn("dropped a PDU: the link is down, or slower than PDUs come")
        # GNU Radio's own queue has no limit, and an unpaced producer outruns a call for each PDU.
        if (backlog := self.nmsgs(_PDUS)) > _MAX_BACKLOG:
            for _ in range(backlog):
                self.delete_head_nowait(_PDUS)
            self._station.count_dropped(backlog)


class _Listener(Block):
    def __init__(self, station: Station, news: threading.Event) -> None:
        super().__init__("packet_link", [np.complex64], None)
        self._station, self._news = station, news
        self.finished = False
        self.message_port_register_out(_PDUS)

    def on_start(self, resumed: bool) -> None:
        self.finished = False

    def on_stop(self, finished: bool) -> None:
        self.finished = finished

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1]

    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        if (datagrams := self._station.hear(input_items[0])) is not None:
            for datagram in datagrams:
                self.message_port_pub(_PDUS, make_pdu(datagram))
            self._news.set()
        self.consume(0, len(input_items[0]))
        return 0


class _Talker(Block):
    def __init__(
        self, station: Station, news: threading.Event, listener: _Listener, length_tag: str
    ) -> None:
        super().__init__("packet_link", None, [np.complex64])
        self._station, self._news, self._listener = station, news, listener
        self._length_tag = length_tag
        self._rest: np.ndarray = np.zeros(0, np.complex64)  # of the burst that is going out
        self.status, self._status_at = station.status(), 0.0
        self.on_message("wake", lambda message: None)
        self.message_port_register_out(_STATS)
        self.set_min_output_buffer(0, _BUFFER_SAMPLES)

    def on_start(self, resumed: bool) -> None:
        self._rest = self._rest[:0]  # its start went with the buffers, and ARQ will repeat it

    def _begin_burst(self) -> bool:
        if time.monotonic() >= self._status_at:
            self.status = self._station.status()
            self._status_at = time.monotonic() + _STATUS_SECONDS
            self.message_port_pub(_STATS, pmt.cons(_STATS, make_dict(self.status)))
        self._news.clear()
        self._news.wait(min(self._station.due() - time.monotonic(), _LONGEST_WAIT_SECONDS))
        if (burst := self._station.burst()) is None:
            return False
        self._rest = burst[0]
        first = self.nitems_written(0)
        self.add_item_tag(0, first, pmt.intern("tx_sob"), pmt.PMT_T)
        if self._length_tag:
            length = pmt.from_long(len(self._rest))
            self.add_item_tag(0, first, pmt.intern(self._length_tag), length)
        return True

    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        if not len(self._rest):
            if self._listener.finished:
                return WORK_DONE
            if not self._begin_burst():
                compat.post(self, _WAKE, pmt.PMT_NIL)  # an idle source sleeps until a message comes
                return 0
        piece, self._rest = np.split(self._rest, [len(output_items[0])])
        output_items[0][: len(piece)] = piece
        if not len(self._rest):
            last = self.nitems_written(0) + len(piece) - 1
            self.add_item_tag(0, last, pmt.intern("tx_eob"), pmt.PMT_T)
        return len(piece)


class packet_link(HierBlock):
    """One end of a two-way link with ARQ, which finds its own rate. It works with `link` too.

    PDUs of up to 9000 bytes on the input "pdus" come out of the peer's output "pdus", once and in
    order, without their metadata. The stream input takes the receiver's samples. The stream output
    has bursts, tagged as those of `packet_tx` and paced in real time at `sample_rate`. The port
    "stats" has the status twice a second. The other arguments are those of `LinkSettings`, and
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
    ) -> None:
        samples = gr.io_signature(1, 1, gr.sizeof_gr_complex)
        super().__init__("packet_link", samples, samples)
        if not isinstance(length_tag, str):
            raise TypeError(f"length_tag={length_tag!r} is not a string, such as 'packet_len'")
        waveform = Ofdm() if waveform is None else waveform
        settings = LinkSettings(sample_rate, waveform, link_id, rate, tilt_db, queue_seconds)
        self._station = station = Station(settings)
        news = threading.Event()
        self._inbox, self._listener = _Inbox(station, news), _Listener(station, news)
        self._talker = _Talker(station, news, self._listener, length_tag)
        buffer = blocks.copy(gr.sizeof_gr_complex)  # a Python block cannot size its input buffer
        buffer.set_min_output_buffer(0, _BUFFER_SAMPLES)
        self.connect(self, buffer, self._listener)
        self.connect(self._talker, self)
        self.message_port_register_hier_in("pdus")
        self.msg_connect(self, "pdus", self._inbox, "pdus")
        for block, port in ((self._listener, "pdus"), (self._talker, "stats")):
            self.message_port_register_hier_out(port)
            self.msg_connect(block, port, self, port)

    @property
    def error(self) -> Exception | None:
        """What ended the flowgraph, if this block did."""
        return self._inbox.error or self._listener.error or self._talker.error

    def status(self) -> dict[str, Any]:
        """The latest status, as on the port "stats"."""
        return dict(self._talker.status)

    def counts(self) -> dict[str, int]:
        """Datagrams and bursts by their fate, and "bad_pdus" for messages that were no PDU."""
        return {**self._station.counts(), "bad_pdus": self._inbox.bad_pdus}
