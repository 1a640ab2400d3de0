"""The blocks inside `packet_tx`: a queue of payloads that become bursts, and a way in for bytes."""

import contextlib
import math
import threading
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pmt

from ... import modem
from ...codes.presets import preset
from ...codes.shaped import ShapedCode
from ...modem.sender import BATCHES_AHEAD, Sender
from ..base import WORK_DONE, Block
from ..pdus import Pmt, read_pdu, to_real
from .burst_source import Burst, BurstSource
from .burst_tags import burst_tags, immediate_retune
from .radio_events import radio_events

HALT_SECONDS = 2.0  # a block cannot tell stop() from lock(), except by how long it lasts
_BUFFER_SAMPLES, _BUFFER_SAMPLES_A_HELPER = 1 << 17, 3 << 17
_CONTINUOUS_BUFFER_SAMPLES = 1 << 16  # it is always full, so it delays every packet
_MAX_BACKLOG = 4096  # messages behind a malformed one, beyond which it is a flood
_POLL_SECONDS = 0.1
_PDUS = pmt.intern("pdus")


@dataclass(slots=True)
class Queued:
    payload: bytes
    tags: dict[str, Pmt] = field(default_factory=dict)
    code: ShapedCode | None = None  # None: whichever is set when its turn comes


class PacketSource(BurstSource):
    """Holds payloads, and the samples of only the next few, so that a full queue stays small."""

    def __init__(
        self,
        sender: Sender,
        length_tag: str,
        queue_limit: int,
        retune_samples: int,
        continuous: bool,
    ) -> None:
        room = _BUFFER_SAMPLES + (sender.threads - 1) * _BUFFER_SAMPLES_A_HELPER
        room = _CONTINUOUS_BUFFER_SAMPLES if continuous else room
        super().__init__("packet_tx", length_tag, continuous, room, sender.band.sample_rate)
        self.queue_limit, self._length_tag = queue_limit, length_tag
        self._retune_samples = retune_samples
        self.queue: deque[Queued] = deque()
        self.counts = {"dropped": 0, "malformed": 0}
        self.finished = False
        self._room = threading.Condition()
        self._halted_at: float | None = None
        self._has_started = self._has_timed = False
        self._sequence = 0
        self._made: Iterator[np.ndarray] = iter(())  # bursts of the first packets in the queue
        self._made_with: tuple[Sender, ShapedCode] | None = None
        self._retune: bytes | None = None
        self.on_message("pdus", self._take_all)
        self.on_message("async_msgs", self._count)

    def choose(self, sender: Sender, code: ShapedCode) -> None:
        sender.warm_up(code)  # compile here, and not inside work()
        self.chosen = sender, code  # one assignment, since another thread reads both

    def read(self, message: bytes | Pmt) -> Queued:
        """A ValueError says why the message cannot be sent."""
        sender, code = self.chosen
        if isinstance(message, bytes):
            packet = Queued(message)
        elif pmt.is_symbol(message):
            packet = Queued(pmt.symbol_to_string(message).encode())
        else:
            metadata, payload = read_pdu(message, modem.MAX_PAYLOAD_BYTES)
            packet = Queued(payload, burst_tags(metadata, self._length_tag))
            if "preset_rate" in metadata:
                n: Any = code.n
                if "preset_n" in metadata:
                    n = to_real("preset_n", metadata["preset_n"])
                packet.code = preset(n, to_real("preset_rate", metadata["preset_rate"]))
        sender.burst_samples(packet.code or code, len(packet.payload))
        return packet

    def _refuse(self, error: Exception) -> None:
        self.counts["malformed"] += 1
        self.warn("dropped a PDU: %s", error)

    def _take_all(self, message: Pmt) -> None:
        """And the messages behind it, since a call from the scheduler costs more than a PDU."""
        self._take(message)
        for _ in range(self._native.nmsgs(_PDUS)):
            if (message := self._native.delete_head_nowait(_PDUS)) is None:  # dropped in a flood
                break
            self._take(message)

    def _take(self, message: Pmt) -> None:
        try:
            if len(self.queue) < self.queue_limit:
                self.queue.append(self.read(message))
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
        template = (
            "PDUs come faster than they go out: %d dropped, with a queue limit of %d; "
            "pace them, or use the byte stream input"
        )
        self.warn(template, self.counts["dropped"], self.queue_limit)

    def _count(self, message: Pmt) -> None:
        events = radio_events(message)
        for name in ("underflows", "late_bursts"):
            self.counts[name] = self.counts.get(name, 0) + (name in events)
            if name in events:
                self.warn(f"{name.replace('_', ' ')} at the radio so far: %d", self.counts[name])

    def enqueue(self, packet: Queued, timeout: float | None) -> bool:
        """Wait for room. With no timeout, a RuntimeError says that none can come."""
        began = time.monotonic()
        deadline = math.inf if timeout is None else began + timeout
        with self._room:
            while len(self.queue) >= self.queue_limit:
                if (left := deadline - time.monotonic()) <= 0:
                    return False
                if timeout is None and self._is_halted(began):
                    raise RuntimeError("the queue is full, and the flowgraph is not running")
                self._room.wait(min(left, _POLL_SECONDS))
            self.queue.append(packet)
            was_idle = len(self.queue) == 1
        if was_idle:
            self.wake()
        return True

    def _is_halted(self, waiting_since: float) -> bool:
        since = self._halted_at
        if not self._has_started and threading.current_thread() is threading.main_thread():
            since = waiting_since  # another thread is probably waiting for this one to start it
        return since is not None and time.monotonic() - max(since, waiting_since) > HALT_SECONDS

    def on_start(self, resumed: bool) -> None:
        super().on_start(resumed)
        self._has_started, self._halted_at, self.finished = True, None, False

    def on_stop(self, finished: bool) -> None:
        self._halted_at, self.finished = time.monotonic(), finished
        if finished:
            self.closing = False
            if unsent := len(self.queue) + sum(burst.is_packet for burst in self.bursts):
                self.warn("the stream ended with %d packets unsent", unsent)

    def refill(self, room: int) -> None:
        # The producer's last PDUs can arrive between the scheduler's look at this port and its
        # look at the notice that the producer is done.
        while not self.queue and not self._native.empty_p(_PDUS):
            self._take(self.delete_head_nowait(_PDUS))
        while self.queue and room > 0:
            packet, (sender, code) = self.queue[0], self.chosen
            try:
                samples = self._next_burst(sender, packet.code or code)
            except ValueError as error:  # too long for a code that was set while it waited
                self._made_with = None
                self._refuse(error)
            else:
                room -= self._begin(packet, samples)
            self.queue.popleft()
        with self._room:
            self._room.notify_all()

    def _next_burst(self, sender: Sender, code: ShapedCode) -> np.ndarray:
        if self._made_with != (sender, code) or (samples := next(self._made, None)) is None:
            self._made, self._made_with = self._modulate_ahead(sender, code), (sender, code)
            return next(self._made)
        return samples

    def _modulate_ahead(self, sender: Sender, code: ShapedCode) -> Iterator[np.ndarray]:
        """Give the sender the first packet, and all those behind it that it can take too."""
        batch = [self.queue[0]]
        room = BATCHES_AHEAD * sender.transmitter(code).batch_samples
        room -= sender.burst_samples(code, len(batch[0].payload))
        with contextlib.suppress(IndexError, ValueError):  # no more, or one that is too long
            while room > 0 and (packet := self.queue[len(batch)]).code is batch[0].code:
                room -= sender.burst_samples(code, len(packet.payload))
                batch.append(packet)
        payloads = [packet.payload for packet in batch]
        return sender.stream(payloads, code, sender.waveform, self._sequence)

    def _begin(self, packet: Queued, samples: np.ndarray) -> int:
        tags = packet.tags
        if "tx_time" in tags:
            self._has_timed = True
        elif self._has_timed and self._length_tag:
            self._has_timed = False
            self.warn(
                "a USRP Sink that has a TSB tag name gives an untimed burst the time of the one "
                "before, so it is late; to mix the two kinds, clear that name and the length tag"
            )
        if tags and (retune := immediate_retune(tags)):
            if self._sequence and self._retune_samples and retune != self._retune:
                # Once the radio has taken these, it holds nothing of the earlier bursts.
                zeros = np.zeros(self._retune_samples, np.complex64)
                self.bursts.append(Burst(zeros, is_packet=False))
            self._retune = retune
        elif "tx_command" in tags:
            self._retune = None
        pairs = [(pmt.intern(key), value) for key, value in tags.items()]
        self.bursts.append(Burst(samples, pairs))
        self._sequence += 1
        return len(samples)


class Packetiser(Block):
    """Cuts a byte stream into packets, and holds it back while the queue is full."""

    def __init__(self, source: PacketSource, packet_bytes: int) -> None:
        super().__init__("packet_tx_bytes", [np.uint8], None)
        self._source, self._packet_bytes = source, packet_bytes
        self._partial = b""

    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        data, size, used = input_items[0], self._packet_bytes, 0
        while len(self._partial) + len(data) - used >= size:
            wanted = size - len(self._partial)
            payload = self._partial + data[used : used + wanted].tobytes()
            if not self._source.enqueue(Queued(payload), _POLL_SECONDS):
                self.consume(0, used)
                return WORK_DONE if self._source.finished else 0
            self._partial, used = b"", used + wanted
        self._partial += data[used:].tobytes()
        self.consume(0, len(data))
        return 0

    def on_stop(self, finished: bool) -> None:
        if finished and not self._source.finished:
            if self._partial:
                self._source.queue.append(Queued(self._partial))
            self._partial, self._source.closing = b"", True
            self._source.wake()
