"""Packets through the whole modem and a channel, with a receiver that is told nothing."""

import dataclasses
import functools
from typing import Any

import numpy as np

from .. import checks
from ..channel import Channel, Settings
from ..channel.responses import Responses
from ..codes.errors import count_errors
from ..codes.shaped import Decoded, ShapedCode
from ..modem import Receiver, SingleCarrier, Transmitter, Waveform
from .experiments import CodeExperiment
from .outage import RESPONSES_IN_USE
from .results import Counts

DEFAULT_CFO_CYCLES_PER_SYMBOL = 0.05
_GAP_SYMBOLS = 64, 320  # the least and the most before a burst
_BATCH_PACKETS, _BATCH_SAMPLES = 32, 1 << 18


@dataclasses.dataclass(frozen=True)
class PacketExperiment:
    """Each packet meets a fresh draw of `channel`, at a random time and carrier offset.

    The offset is uniform within ±`max_cfo_hz`: by default 5% of the symbol rate, which for OFDM
    is the sample rate. The channel's own SNR, seed, offset and delay are not used. The receiver has
    the channel's antennas, and `papr_db` is the `Transmitter`'s.

    >>> eva = pl.channel.Settings("EVA", sample_rate=5e6, doppler_hz=300)
    >>> experiment = PacketExperiment(pl.preset(1024, 2), pl.modem.Ofdm(), eva)
    >>> pl.simulation.sweep(experiment, [0, 40], max_frames=4).points[0].fer
    1.0
    """

    code: ShapedCode
    waveform: Waveform = dataclasses.field(default_factory=SingleCarrier)
    channel: Settings = dataclasses.field(default_factory=Settings)
    packet_bytes: int = 1500
    max_cfo_hz: float | None = None
    papr_db: float | str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.channel, Settings):
            raise TypeError(f"channel={self.channel!r:.60} is not a pl.channel.Settings")
        self._transmitter.burst_samples(self.packet_bytes)
        self._receiver()
        checks.real("max_cfo_hz", self._cfo_limit_hz, 0, self.channel.sample_rate / 2)

    @functools.cached_property
    def _transmitter(self) -> Transmitter:
        return Transmitter(self.code, waveform=self.waveform, papr_db=self.papr_db)

    def _receiver(self) -> Receiver:
        return Receiver(codes=[self.code], waveform=self.waveform, antennas=self.channel.antennas)

    @property
    def _cfo_limit_hz(self) -> float:
        default = DEFAULT_CFO_CYCLES_PER_SYMBOL * self.channel.sample_rate / self.waveform.sps
        return default if self.max_cfo_hz is None else self.max_cfo_hz

    def describe(self) -> dict[str, Any]:
        channel, waveform = self.channel, self.waveform
        samples = waveform.burst_samples(self.code, self.packet_bytes)
        shape = ("sps", "fft", "prefix", "tilt_db")
        if isinstance(channel.profile, Responses):
            RESPONSES_IN_USE[channel.profile.text] = channel.profile
        papr_db = self._transmitter.papr_db
        return {
            **CodeExperiment(self.code).describe(),
            "crc_bits": 32,
            "packet_bytes": self.packet_bytes,
            "waveform": waveform.name,
            **{name: getattr(waveform, name) for name in shape if hasattr(waveform, name)},
            "channel": channel.delay_profile.text,
            "sample_rate": channel.sample_rate,
            "doppler_hz": channel.doppler_hz,
            "max_cfo_hz": self._cfo_limit_hz,
            "clock_offset_ppm": channel.clock_offset_ppm,
            "phase_noise_hz": channel.phase_noise_hz,
            # These two only where they are used, so that stored sweeps still match.
            **channel.extras(),
            **({} if papr_db is None else {"papr_db": papr_db}),
            "burst_samples": samples,
            "bandwidth": waveform.bandwidth,
            "noise_bandwidth": waveform.noise_bandwidth,
            "batch_frames": max(1, min(_BATCH_PACKETS, _BATCH_SAMPLES // samples)),
        }

    def run(self, level_db: float, frames: int, rng: np.random.Generator) -> Counts:
        sent = rng.integers(0, 256, (frames, self.packet_bytes), np.uint8)
        bursts, receiver = self._transmitter.bursts(sent), self._receiver()
        stream = np.hstack([self._received(burst, level_db, rng) for burst in bursts])
        guesses = np.zeros_like(sent)  # so half the bits of a packet that is missed are wrong
        passed = np.zeros(frames, bool)
        for packet in [*receiver.feed(stream, damaged=True), *receiver.flush(damaged=True)]:
            number = packet.sequence
            if number < frames and len(packet.payload) == self.packet_bytes and not passed[number]:
                guesses[number] = np.frombuffer(packet.payload, np.uint8)
                passed[number] = packet.crc_ok
        return Counts(*count_errors(Decoded(guesses, passed), sent))

    def _received(self, burst: np.ndarray, snr_db: float, rng: np.random.Generator) -> np.ndarray:
        drawn = {
            "snr_db": snr_db,
            "seed": int(rng.integers(1 << 63)),
            "cfo_hz": rng.uniform(-1, 1) * self._cfo_limit_hz,
            "delay_samples": rng.random(),
            "signal_power": float(np.mean(np.abs(burst) ** 2)),
            "noise_bandwidth": self.waveform.noise_bandwidth,
        }
        gaps = np.array([rng.uniform(*_GAP_SYMBOLS), _GAP_SYMBOLS[0]]) * self.waveform.sps
        phase = np.complex64(np.exp(2j * np.pi * rng.random()))
        channel = Channel(**{**vars(self.channel), **drawn})
        return channel.apply(np.pad(burst * phase, gaps.astype(int)))
