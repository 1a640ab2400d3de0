"""PDUs in, tagged bursts of samples out."""

import functools
import threading
from collections import deque
from typing import Any, NamedTuple

import numpy as np
import pmt
from gnuradio import gr

from .. import checks, modem
from ..codes.presets import preset
from ..codes.shaped import ShapedCode
from .base import WORK_DONE, Block, HierBlock
from .parameters import checked_code
from .pdus import Pmt, make_pdu, make_time, read_pdu, read_time, to_real

MAX_QUEUE_LIMIT = 1 << 16
MAX_GAP_SAMPLES = 1 << 24
_BUFFER_SAMPLES = 1 << 16
_MAX_BACKLOG = 4096  # messages behind a malformed one, beyond which it is a flood
_PDUS = pmt.intern("pdus")


class _Queued(NamedTuple):
    payload: bytes
    tags: dict[str, Pmt]
    code: ShapedCode | None  # None: whichever is set when its turn comes


class _BurstSource(Block):
    """Holds payloads, not samples, so that a full queue stays small."""

    def __init__(
        self, code: ShapedCode, sps: float, length_tag: str, queue_limit: int, gap_samples: int
    ) -> None:
        super().__init__("packet_tx", None, [np.complex64])
        if not isinstance(length_tag, str):
            raise TypeError(f"length_tag={length_tag!r} is not a string, such as 'packet_len'")
        self.queue_limit = checks.whole("queue_limit", queue_limit, 1, MAX_QUEUE_LIMIT)
        self._gap_samples = checks.whole("gap_samples", gap_samples, 0, MAX_GAP_SAMPLES)
        self._length_tag = length_tag
        self._transmitter_for = functools.lru_cache(16)(lambda code: modem.Transmitter(code, sps))
        self.set_code(code)
        self.queue: deque[_Queued] = deque()
        self.room = threading.Condition()
        self.counts = {"sent": 0, "dropped": 0, "malformed": 0}
        self.closing = False
        self._burst: np.ndarray = np.zeros(0, np.complex64)
        self._tags: dict[str, Pmt] = {}
        self._written = 0
        self.on_message("pdus", self._take)
        self.on_message("wake", lambda message: None)
        self.set_min_output_buffer(0, _BUFFER_SAMPLES)

    def set_code(self, code: ShapedCode) -> None:
        self._transmitter_for(checked_code(code)).warm_up()  # compile here, and not inside work()
        self.code = code

    def read(self, message: Pmt) -> _Queued:
        tags, payload = read_pdu(message, modem.MAX_PAYLOAD_BYTES)
        if "tx_time" in tags:
            tags["tx_time"] = make_time(*read_time(tags["tx_time"]))
        for own in ("tx_sob", "tx_eob", self._length_tag):
            tags.pop(own, None)
        code = None
        if "preset_rate" in tags:
            n: Any = to_real("preset_n", tags["preset_n"]) if "preset_n" in tags else self.code.n
            code = preset(n, to_real("preset_rate", tags["preset_rate"]))
        self._transmitter_for(code or self.code).burst_samples(len(payload))
        return _Queued(payload, tags, code)

    def _refuse(self, error: Exception) -> None:
        self.counts["malformed"] += 1
        self.warn("dropped a PDU: %s", error)

    def _take(self, message: Pmt) -> None:
        try:
            if len(self.queue) < self.queue_limit and self.enqueue(self.read(message), 0):
                return
        except (ValueError, TypeError) as error:
            self._refuse(error)
            if self.nmsgs(_PDUS) < _MAX_BACKLOG:
                return
        else:
            self.counts["dropped"] += 1
        # GNU Radio's own queue has no limit, and an unpaced producer outruns a call for each PDU.
        backlog, discard = self.nmsgs(_PDUS), self.delete_head_nowait
        for _ in range(backlog):
            discard(_PDUS)
        self.counts["dropped"] += backlog
        template = "PDUs come faster than they go out: %d dropped, with a queue limit of %d"
        self.warn(template, self.counts["dropped"], self.queue_limit)

    def enqueue(self, packet: _Queued, timeout: float | None) -> bool:
        with self.room:
            if fits := self.room.wait_for(lambda: len(self.queue) < self.queue_limit, timeout):
                self.queue.append(packet)
        return fits

    def wake(self) -> None:
        """An idle source sleeps until a message comes."""
        self._post(pmt.intern("wake"), pmt.PMT_NIL)

    def on_start(self, resumed: bool) -> None:
        # A restart empties the buffers, and the rest of a burst is of no use without its start.
        if self._written < len(self._burst):
            self._written = 0

    def on_stop(self, finished: bool) -> None:
        if finished:
            self.closing = False
            if unsent := len(self.queue) + (self._written < len(self._burst)):
                self.warn("the stream ended with %d packets unsent", unsent)

    def _next_burst(self) -> bool:
        # The producer's last PDUs can arrive between the scheduler's look at this port and its
        # look at the notice that the producer is done.
        while not self.queue and not self.empty_p(_PDUS):
            self._take(self.delete_head_nowait(_PDUS))
        burst = None
        while burst is None:
            with self.room:
                if not self.queue:
                    return False
                payload, self._tags, code = self.queue.popleft()
                self.room.notify()
            try:
                burst = self._transmitter_for(code or self.code).burst(payload, self.counts["sent"])
            except ValueError as error:  # too long for a code that was set while it waited
                self._refuse(error)
        self._burst = np.pad(burst, (0, self._gap_samples)) if self._gap_samples else burst
        self._written = 0
        self._tags["tx_sob"] = pmt.PMT_T
        if self._length_tag:
            self._tags[self._length_tag] = pmt.from_long(len(self._burst))
        return True

    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        closing = self.closing  # read first: a packet sent before close() must be seen
        if self._written == len(self._burst) and not self._next_burst():
            return WORK_DONE if closing else 0
        offset = self.nitems_written(0)
        if self._written == 0:
            for key, value in self._tags.items():
                self.add_item_tag(0, offset, pmt.intern(key), value)
        piece = self._burst[self._written : self._written + len(output_items[0])]
        output_items[0][: len(piece)] = piece
        self._written += len(piece)
        if self._written == len(self._burst):
            self.add_item_tag(0, offset + len(piece) - 1, pmt.intern("tx_eob"), pmt.PMT_T)
            self.counts["sent"] += 1
        return len(piece)


class packet_tx(HierBlock):
    """Turn each PDU on the port "pdus" into one burst of complex samples, with I and Q within ±1.

    Nothing comes out between bursts. The first sample has the tags `length_tag`, "tx_sob" and the
    PDU's metadata ("tx_time" as gr-uhd wants it); the last has "tx_eob". `gap_samples` zeros end
    each burst. PDUs that find `queue_limit` others waiting are counted and dropped.
    """

    def __init__(
        self,
        code: ShapedCode,
        sps: float = 2,
        length_tag: str = "packet_len",
        queue_limit: int = 1024,
        gap_samples: int = 0,
    ) -> None:
        samples = gr.io_signature(1, 1, gr.sizeof_gr_complex)
        super().__init__("packet_tx", gr.io_signature(0, 0, 0), samples)
        self._source = _BurstSource(code, sps, length_tag, queue_limit, gap_samples)
        self.message_port_register_hier_in("pdus")
        self.msg_connect(self, "pdus", self._source, "pdus")
        self.connect(self._source, self)

    @property
    def error(self) -> Exception | None:
        """What ended the flowgraph, if this block did."""
        return self._source.error

    def set_code(self, code: ShapedCode) -> None:
        """Use `code` from the next burst on."""
        self._source.set_code(code)

    def counts(self) -> dict[str, int]:
        """Packets "sent", "queued", "dropped" at a full queue, and refused as "malformed"."""
        return {**self._source.counts, "queued": len(self._source.queue)}

    def send(self, pdu: bytes | Pmt, timeout: float | None = None) -> bool:
        """Queue bytes or a PDU from Python, waiting for room. False if `timeout` seconds pass."""
        message = make_pdu(bytes(pdu)) if isinstance(pdu, bytes | bytearray | memoryview) else pdu
        try:
            packet = self._source.read(message)
        except ValueError as error:
            raise ValueError(f"cannot send this packet: {error}") from None
        queued = self._source.enqueue(packet, timeout)
        self._source.wake()
        return queued

    def _post(self, port: Pmt, message: Pmt) -> None:
        """GNU Radio's way to inject a message, which a hierarchical block lacks by itself."""
        self._source._post(port, message)

    def close(self) -> None:
        """End the stream once every waiting packet has gone out."""
        self._source.closing = True
        self._source.wake()
