"""What the bursts that arrive say about the link."""

import math
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from ..codes.shaped import ShapedCode
from ..modem.packet import Counts, Packet
from .account import Account
from .advice import Losses, advised_preset
from .interference import InterferenceLog, is_to_blame

STALE_SECONDS = 2.0  # after which the latest burst no longer describes the link
RECENT_BURSTS = 100
RECENT_SECONDS = 10.0
_ADVICE_QUANTILE = 0.01  # the advised rate holds at the SNR of all bursts but this share
_SNR_BINS_PER_DB = 20


def evm_percent(decoder_snr_db: float) -> float:
    """The rms error at the decoder's input over the rms signal: that SNR, in other units."""
    return float(100 * 10 ** (-decoder_snr_db / 20))


def antenna_fields(snr_db: Sequence[float | None]) -> dict[str, float | None]:
    return {f"antenna_{number}_snr_db": value for number, value in enumerate(snr_db, 1)}


def measurements(packet: Packet) -> dict[str, Any]:
    """What the receiver measured on one burst, under the names that every output uses."""
    decoder_snr_db = float(packet.decoder_snr_db)
    fields = {
        "waveform": packet.waveform,
        "n": int(packet.code.n),
        "rate": float(packet.code.rate),
        "snr_db": float(packet.snr_db),
        "decoder_snr_db": decoder_snr_db,
        "evm_percent": evm_percent(decoder_snr_db),
        "cfo_cycles_per_symbol": float(packet.cfo_cycles_per_symbol),
        "clock_offset_ppm": float(packet.clock_offset_ppm),
        "level_db": float(packet.level_db),
        "iq_swapped": bool(packet.iq_swapped),
    }
    if packet.antenna_snr_db:
        fields |= antenna_fields([float(value) for value in packet.antenna_snr_db])
    if hit := packet.interference:
        fields["sir_db"] = float(hit.sir_db)
        fields["interference_low_cycles_per_sample"] = float(hit.low_cycles_per_sample)
        fields["interference_high_cycles_per_sample"] = float(hit.high_cycles_per_sample)
        fields["interference_time_share"] = float(hit.time_share)
        fields["interference_cell_share"] = float(hit.cell_share)
        fields["interference_loss_db"] = float(hit.loss_db)
    return fields


@dataclass(slots=True)
class _Arrival:
    time: float
    rate: float
    skipped: int
    damaged: bool
    by_interference: bool = False


class LinkStatistics:
    """Running totals over every burst whose header was read, in constant memory.

    Each packet counts once: in `packets` if good, in `damaged`, among the receiver's unreadable
    bursts, or else in `missed`. `clock` gives seconds, by which the recent figures age.
    """

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self.packets = 0
        self.payload_bytes = 0
        self.damaged = 0
        self.missed = 0  # absent by the sequence numbers, and not seen at all
        self.swapped = 0  # bursts with I and Q exchanged
        self.lowest_snr_db = math.inf
        self.latest: Packet | None = None  # the latest good one
        self.latest_burst: Packet | None = None  # good or damaged
        self.interference = InterferenceLog()
        self._clock = clock
        self._heard_at = -math.inf
        self._account = Account()
        self._unreadable = self._unplaced = 0  # bursts so far, and those not yet put in a gap
        self._snr_db_sum = self._cfo_sum = 0.0
        self._antenna_snr_db_sums: list[float] = []
        self._decoder_snrs: defaultdict[int, int] = defaultdict(int)
        self._losses, self._recent_losses = Losses(), Losses()
        self._recent: deque[_Arrival] = deque()

    def add(self, packets: Iterable[Packet], counts: Counts | None = None) -> None:
        """Count packets in their order. `counts` are the receiver's, with these included."""
        fresh = 0 if counts is None else self._note_unreadable(counts)
        bursts = self.bursts
        for packet in packets:
            self._add(packet)
        if self.bursts > bursts:  # the older ones fitted no gap, so they were not this link's
            self._unplaced = min(self._unplaced, fresh)

    def _note_unreadable(self, counts: Counts) -> int:
        total = counts.bad_header + counts.unknown_code + counts.unknown_version
        fresh, self._unreadable = max(total - self._unreadable, 0), total
        self._unplaced += fresh
        return fresh

    def _add(self, packet: Packet) -> None:
        missed = self._account.missed
        self._account.add(packet)
        if (skipped := self._account.missed - missed) < 0:
            self._take_back(-skipped)
            skipped = 0
        seen = min(skipped, self._unplaced)
        self._unplaced -= seen
        self.missed += skipped - seen
        if packet.crc_ok:
            self.latest = packet
            self.packets += 1
            self.payload_bytes += len(packet.payload)
        else:
            self.damaged += 1
        self.latest_burst, self._heard_at = packet, self._clock()
        self.swapped += bool(packet.iq_swapped)
        self.lowest_snr_db = min(self.lowest_snr_db, packet.snr_db)
        self._snr_db_sum += packet.snr_db
        self._cfo_sum += packet.cfo_cycles_per_symbol
        if snrs := packet.antenna_snr_db:
            sums = self._antenna_snr_db_sums or [0.0] * len(snrs)
            self._antenna_snr_db_sums = [total + bounded_db(db) for total, db in zip(sums, snrs)]
        self._decoder_snrs[math.floor(_SNR_BINS_PER_DB * bounded_db(packet.decoder_snr_db))] += 1
        arrival = _Arrival(self._heard_at, packet.code.rate, skipped, not packet.crc_ok)
        if packet.interference:
            self.interference.add(packet)
            arrival.by_interference = is_to_blame(packet)
        self._recent.append(arrival)
        for losses in self._losses, self._recent_losses:
            losses.count(arrival.rate, skipped + 1, skipped + arrival.damaged)
        self._forget(self._heard_at)

    def _take_back(self, skipped: int) -> None:
        self.missed = max(self.missed - skipped, 0)
        for arrival in reversed(self._recent):
            part = min(arrival.skipped, skipped)
            arrival.skipped -= part
            skipped -= part
            for losses in self._losses, self._recent_losses:
                losses.count(arrival.rate, -part, -part)
        if skipped and self.latest_burst:
            self._losses.count(self.latest_burst.code.rate, -skipped, -skipped)

    def _forget(self, now: float) -> None:
        recent = self._recent
        while recent and (len(recent) > RECENT_BURSTS or now - recent[0].time > RECENT_SECONDS):
            old = recent.popleft()
            self._recent_losses.count(old.rate, -old.skipped - 1, -old.skipped - old.damaged)

    @property
    def bursts(self) -> int:
        return self.packets + self.damaged

    @property
    def mean_snr_db(self) -> float:
        return self._snr_db_sum / max(self.bursts, 1)

    @property
    def mean_antenna_snr_db(self) -> list[float]:
        """Empty for one antenna."""
        return [total / self.bursts for total in self._antenna_snr_db_sums]

    @property
    def mean_cfo_cycles_per_symbol(self) -> float:
        return self._cfo_sum / max(self.bursts, 1)

    @property
    def per(self) -> float | None:
        """The share of packets not delivered, from the first header read to the last."""
        return self._losses.per

    @property
    def low_decoder_snr_db(self) -> float:
        """The decoder's SNR that 99% of the bursts reached."""
        below = 0
        for level, count in sorted(self._decoder_snrs.items()):
            if (below := below + count) > _ADVICE_QUANTILE * self.bursts:
                return level / _SNR_BINS_PER_DB
        return -math.inf

    @property
    def advised_preset(self) -> ShapedCode | None:
        """The fastest preset for the whole run, by its SNR and its losses."""
        if self.latest_burst is None:
            return None
        return advised_preset(self.low_decoder_snr_db, self.latest_burst.code.n, self._losses)

    @property
    def age_seconds(self) -> float:
        """Since the latest header was read; infinite before the first."""
        return self._clock() - self._heard_at

    @property
    def current_burst(self) -> Packet | None:
        """The latest burst, unless it is too old to describe the link."""
        return self.latest_burst if self.age_seconds <= STALE_SECONDS else None

    @property
    def blames_interference(self) -> bool:
        """Whether it explains at least half of the latest bursts that were damaged."""
        blamed = [arrival.by_interference for arrival in self._recent if arrival.damaged]
        return 2 * sum(blamed) >= len(blamed) > 0

    def recent_per(self) -> float | None:
        """Over the last 100 bursts of the last 10 s. Call it from the thread that calls `add`."""
        self._forget(self._clock())
        return self._recent_losses.per

    def supported_preset(self, packet: Packet) -> ShapedCode | None:
        """The fastest preset that this burst's SNR carries and the recent losses allow."""
        return advised_preset(bounded_db(packet.decoder_snr_db), packet.code.n, self._recent_losses)


def bounded_db(value: float) -> float:
    """From -100 to 100, with NaN as the lowest."""
    return min(value, 100.0) if value > -100 else -100.0
