"""What the packets that arrive say about the link."""

from collections.abc import Iterable

from ..modem.header import SEQUENCE_MODULUS
from ..modem.packet import Packet


class LinkStatistics:
    """Running totals over the good packets, in constant memory."""

    def __init__(self) -> None:
        self.packets = 0
        self.payload_bytes = 0
        self.missed = 0  # by the sequence numbers between one good packet and the next
        self.lowest_snr_db = float("inf")
        self.latest: Packet | None = None
        self._snr_db_sum = 0.0
        self._cfo_sum = 0.0

    def add(self, packets: Iterable[Packet]) -> None:
        for packet in packets:
            if self.latest is not None and packet.sequence != 0:  # 0 may be a restarted sender
                skipped = (packet.sequence - self.latest.sequence - 1) % SEQUENCE_MODULUS
                self.missed += skipped if skipped < SEQUENCE_MODULUS // 2 else 0
            self.latest = packet
            self.packets += 1
            self.payload_bytes += len(packet.payload)
            self.lowest_snr_db = min(self.lowest_snr_db, packet.snr_db)
            self._snr_db_sum += packet.snr_db
            self._cfo_sum += packet.cfo_cycles_per_symbol

    @property
    def mean_snr_db(self) -> float:
        return self._snr_db_sum / max(self.packets, 1)

    @property
    def mean_cfo_cycles_per_symbol(self) -> float:
        return self._cfo_sum / max(self.packets, 1)
