"""Batches of bursts to packets.

A burst is first taken to lie in white noise. If its known cells say otherwise, or it fails, its
cells are weighted. If it still fails, an interferer is nulled between the antennas, and then the
front end's faults are looked for.
"""

import math
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...codes.effort import Limits
from ..packet import Interference, Packet
from ..payload import as_rows, checked_payload, unscrambled
from .estimator import ChannelEstimate
from .layers import decode_layers, weakest_snrs, weigh_cells
from .nulling import null_burst
from .pending_burst import NAME, PendingBurst
from .second_pass import SecondPass
from .streams import Streams
from .weighting import describe, weigh

# Of the known cells' errors: 2 in white noise, and up to 4 under Doppler. A burst is weighted at
# once above the first, and when it fails above the second.
_HIT_KURTOSIS, _UNEVEN_KURTOSIS = 4.5, 2.2
_LEAST_INTERFERENCE = 0.25  # over the floor; less is what the estimate finds in white noise
_LEAST_SNR = 0.2  # no header is read at this SNR, so the rest of the burst is not there
_WORTH_A_RETRY = 10 ** (0.05 / 10)
_FAULTS_SIR_DB, _FAULTS_SHARE = 10, 0.08  # a front end's faults are weaker, or hit fewer cells


class _Seen(NamedTuple):
    """What the antennas together gave, a row for each burst."""

    matched: np.ndarray
    snrs: np.ndarray
    antenna_snrs: np.ndarray
    cycles: np.ndarray
    drifts: np.ndarray
    responses: np.ndarray
    interference: np.ndarray  # as `Interference`, but last the weakest layer's SNR without it


def _combined(streams: Streams, cells: np.ndarray, channel: ChannelEstimate, count: int) -> _Seen:
    antennas, period = len(cells) // count, streams.numerology.period
    by_burst = (each.reshape(count, antennas, -1) for each in (cells, *channel[:2]))
    snrs = channel.snr.reshape(count, antennas)
    best = antennas * np.arange(count) + snrs.argmax(axis=1)
    cycles = streams.cycles + channel.radians_per_row / (math.tau * period)
    drifts = np.where(streams.drifts != 0, streams.drifts, channel.drift_per_row)
    return _Seen(
        *weigh_cells(*by_burst),
        snrs,
        channel.of_bursts(cycles, antennas),
        channel.of_bursts(drifts, antennas),
        channel.gains[best, 0] * streams.levels[best, None].astype(np.float32),
        np.full((count, 6), np.nan),
    )


class _Batch:
    """Bursts with one code, as many frames and one tilt."""

    def __init__(self, bursts: Sequence[PendingBurst]) -> None:
        self._bursts, self._streams = bursts, PendingBurst.streams_of(bursts)
        self._antennas, self._tilt_db = len(bursts[0].detection.levels), bursts[0].detection.tilt_db

    def decode(self) -> list[Packet]:
        streams, count = self._streams, len(self._bursts)
        cells = streams.cells()
        channel = streams.channel(cells)
        seen = _combined(streams, cells, channel, count)
        self._noises = channel.whole_noise.reshape(count, -1)
        kurtosis = channel.kurtosis.reshape(count, -1).max(axis=1)
        self._hit, self._uneven = kurtosis > _HIT_KURTOSIS, kurtosis > _UNEVEN_KURTOSIS
        self._hit |= [burst.detection.cleaned for burst in self._bursts]
        del cells, channel
        if len(hit := np.flatnonzero(self._hit)):
            for whole, part in zip(seen, self._weighted(self._streams_of(hit))):
                whole[hit] = part
        packets = self._packets(seen, range(count))
        there = (seen.antenna_snrs.sum(axis=1) > _LEAST_SNR) | self._hit * (self._antennas > 1)
        limits = Limits()
        for i, packet in enumerate(packets):
            if not packet.crc_ok and there[i]:
                packets[i] = self._retried(i, packet, limits)
        return packets

    def _streams_of(self, bursts: np.ndarray) -> Streams:
        return self._streams[
            np.add.outer(bursts * self._antennas, np.arange(self._antennas)).ravel()
        ]

    def _weighted(self, streams: Streams) -> _Seen:
        weighted, count = weigh(streams, self._antennas), len(streams.samples) // self._antennas
        streams, cells, channel, _ = weighted
        seen = _combined(streams, cells, channel, count)
        found = describe(weighted).reshape(count, self._antennas, -1)
        found = found[np.arange(count), found[:, :, -1].argmax(axis=1)]
        real = (found[:, -1] > _LEAST_INTERFERENCE) & (found[:, 2] > 0)
        channel.variances[:] = channel.whole_noise[:, None, None]
        quiet = _combined(streams, cells, channel, count)
        found[:, -1] = weakest_snrs(self._tilt_db, quiet.matched, quiet.snrs, streams.layout.groups)
        seen.interference[real] = found[real]
        return seen

    def _retried(self, index: int, failed: Packet, limits: Limits) -> Packet:
        spent, has_time = 0.0, limits.has_time()
        for attempt in (self._with_weights, self._nulled, self._cured) if has_time else ():
            began = time.thread_time()
            seen = attempt(index, failed)
            spent += time.thread_time() - began
            [packet] = self._packets(seen, [index]) if seen else [failed]
            if packet.crc_ok:
                return packet  # a fault needs its cure for every burst, so only wasted time counts
            failed = failed if failed.interference else packet
        limits.record(seconds=spent, skipped=not has_time)
        return failed

    def _with_weights(self, index: int, failed: Packet) -> _Seen | None:
        """None if they change nothing. They also take out a drifting DC offset."""
        if self._hit[index] or not self._uneven[index]:
            return None
        seen = self._weighted(self._streams_of(np.array([index])))
        quieter = 10 * math.log10(seen.antenna_snrs.sum()) > failed.snr_db + 0.4
        return seen if quieter or np.isfinite(seen.interference).any() else None

    def _nulled(self, index: int, failed: Packet) -> _Seen | None:
        streams = self._streams_of(np.array([index]))
        return self._weighted(streams) if self._antennas > 1 and null_burst(streams) else None

    def _cured(self, index: int, failed: Packet) -> _Seen | None:
        """With every fault taken out that can be found; None if that leaves the noise as it was."""
        found = failed.interference
        if found and found.sir_db < _FAULTS_SIR_DB and found.cell_share > _FAULTS_SHARE:
            return None
        streams = self._streams_of(np.array([index]))
        passes = [SecondPass(streams[np.array([i])]) for i in range(self._antennas)]
        noises = np.array([each.noise for each in passes])
        if not self._hit[index] and (self._noises[index] < _WORTH_A_RETRY * noises).all():
            return None
        channel = ChannelEstimate(*map(np.concatenate, zip(*(each.channel for each in passes))))
        streams = streams.but(
            cycles=np.concatenate([each.stream.cycles for each in passes]),
            drifts=np.concatenate([each.stream.drifts for each in passes]),
        )
        return _combined(streams, np.concatenate([each.cells for each in passes]), channel, 1)

    def _packets(self, seen: _Seen, indices: Sequence[int]) -> list[Packet]:
        code, streams = self._bursts[0].code, self._streams
        layers = decode_layers(code, self._tilt_db, seen.matched, seen.snrs, streams.layout.groups)
        snrs = [seen.antenna_snrs.sum(axis=1), layers.snrs.min(axis=1), *seen.antenna_snrs.T]
        figures = zip(
            (10 * np.log10(snrs)).T.tolist(),
            seen.cycles.tolist(),
            (seen.drifts * (-1e6 / streams.numerology.period)).tolist(),
            seen.interference.tolist(),
            as_rows(unscrambled(layers.data)),
            layers.symbols.reshape(len(indices), -1),
            seen.responses,
        )
        packets = []
        for index, (snrs_db, cycles, ppm, found, data, symbols, response) in zip(indices, figures):
            header, detection = self._bursts[index].header, self._bursts[index].detection
            payload, crc_ok = checked_payload(data, detection.fields, header.payload_bytes)
            snr_db, weakest_db, *antennas_db = snrs_db
            packets.append(
                Packet(
                    payload, header.sequence, code, snr_db, cycles, ppm, detection.level_db,
                    detection.strongest, symbols, crc_ok, NAME, detection.iq_swapped,
                    snr_db - weakest_db, response, tuple(antennas_db) * (len(antennas_db) > 1),
                    _interference(found, weakest_db, detection.iq_swapped),
                )
            )  # fmt: skip
        return packets


def _interference(found: list[float], weakest_db: float, iq_swapped: bool) -> Interference | None:
    if math.isnan(found[0]):
        return None
    low, high, cell_share, time_share, sir_db, quiet_snr = found
    low, high = (-high, -low) if iq_swapped else (low, high)
    loss_db = max(10 * math.log10(quiet_snr) - weakest_db, 0)
    return Interference(low, high, cell_share, time_share, sir_db, loss_db)


def decode_bursts(bursts: Sequence[PendingBurst]) -> list[Packet]:
    """A packet, good or damaged, for each burst that has taken its samples."""
    alike: dict[tuple[int, int, float], list[int]] = {}
    for i, burst in enumerate(bursts):
        alike.setdefault((id(burst.code), burst.frames, burst.detection.tilt_db), []).append(i)
    packets: dict[int, Packet] = {}
    for indices in alike.values():
        packets.update(zip(indices, _Batch([bursts[i] for i in indices]).decode()))
    return [packets[i] for i in range(len(bursts))]
