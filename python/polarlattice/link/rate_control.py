"""The receiver's choice of the rate and tilt that its peer should use.

Each burst, good or damaged, shows the SNR of its weakest codeword, and so the chance that a burst
at each rate would have survived. Those chances are averaged over about a dozen bursts. The choice
therefore follows a slow channel, and on fast fading it allows for the fades, which no feedback
could follow. Interference counts as a fade does. An outer loop, as in LTE, adds a
margin when bursts fail at an SNR that should hold.
"""

import math

import numpy as np

from ..codes.presets import presets
from ..modem.ofdm.grid import group_sizes, layer_amplitudes
from ..modem.ofdm.header import MAX_TILT_DB
from ..modem.packet import Packet
from ..modem.payload import frame_count
from .frames import Report

CODE_LENGTH = 1024

# A logistic curve through the losses of 22-codeword bursts at rate 1.25 on AWGN: half of them
# survive this far below the preset's threshold, and 97% at it.
_HALF_SURVIVE_DB, _WIDTH_DB = -0.45, 0.13
_LOSS_AVERSION = 1.5  # an exponent on the chance, since a loss costs delay as well as air time
_MAX_WEIGHT = 0.3  # of one burst, after a pause
_MARGIN_STEP_DB, _MARGIN_LEAK, _MARGIN_RANGE_DB = 0.3, 0.1, (-0.5, 10.0)
# The best tilt is about twice the loss that fading still causes at that tilt. This was fitted to
# sweeps of tilt on EVA at 1 and 5 MS/s and at 12 and 25 dB. AWGN shows a loss of 0.1 dB.
_TILT_PER_LOSS, _FLAT_LOSS_DB, _FADING_TILT_DB, _TILT_STEP_DB = 2.0, 0.1, 7.5, 0.5
# Cells that interference takes are lost outright, and fall on the first layer. Sweeps with 5 to 35%
# of the cells hit gained up to the format's greatest tilt: a rate of 2.5 for 1.75, with a fifth.
# Interference that the receiver misses hurts the later layers instead, and shows as a margin.
_TILT_PER_HIT_LOSS, _TILT_PER_MARGIN = 0.7, -4.0
_SNR_RANGE_DB = (-30.0, 90.0)


def _tilt_cost_db(codewords: int, tilt_db: float) -> float:
    """What the tilt takes from the last layer, which is the whole loss on a flat channel."""
    return -20 * math.log10(layer_amplitudes(min(group_sizes(codewords)), tilt_db)[-1])


class RateAdvisor:
    """Measures the peer's bursts, and forgets them with a time constant of `memory_seconds`."""

    def __init__(self, memory_seconds: float) -> None:
        codes = presets(CODE_LENGTH)
        self._memory_seconds = memory_seconds
        self._rates = np.array([code.rate for code in codes])
        self._thresholds_db = np.array([code.snr_db for code in codes])
        self._chances = np.zeros(len(codes))
        self._margin_db = self._fading_db = self._hit_db = 0.0
        self._measured_at = -math.inf
        self._bursts = 0
        self.report = Report()

    def measure(self, packet: Packet, now: float) -> None:
        if not (math.isfinite(packet.snr_db) and math.isfinite(packet.decoder_snr_db)):
            return
        weight = -math.expm1((self._measured_at - now) / self._memory_seconds)
        self._bursts, self._measured_at = self._bursts + 1, now
        weight = max(min(weight, _MAX_WEIGHT), 1 / self._bursts)

        spare_db = packet.decoder_snr_db - self._margin_db - _HALF_SURVIVE_DB
        self._chances += weight * (_survival(spare_db - self._thresholds_db) - self._chances)
        if packet.payload:  # a burst that was cut short says nothing of its code or its fading
            surprise = float(_survival(spare_db - packet.code.snr_db)) - packet.crc_ok
            margin_db = self._margin_db * (1 - _MARGIN_LEAK * weight) + _MARGIN_STEP_DB * surprise
            self._margin_db = _clip(margin_db, *_MARGIN_RANGE_DB)
            codewords = frame_count(packet.code, len(packet.payload))
            fading_db = packet.fading_loss_db - _tilt_cost_db(codewords, self.report.tilt_db)
            self._fading_db += weight / 2 * (fading_db - self._fading_db)
            hit_db = _clip(packet.interference.loss_db, 0, fading_db) if packet.interference else 0
            self._hit_db += weight / 2 * (max(hit_db, 0) - self._hit_db)

        tilt_db = _clip(_TILT_PER_LOSS * (self._fading_db - _FLAT_LOSS_DB), 0, _FADING_TILT_DB)
        extra_db = _TILT_PER_HIT_LOSS * self._hit_db + _TILT_PER_MARGIN * max(self._margin_db, 0)
        tilt_db = min(tilt_db + max(extra_db, 0), MAX_TILT_DB)
        snr_db = _clip(packet.snr_db, *_SNR_RANGE_DB)
        self.report = Report(
            rate_index=int(np.argmax(self._rates * self._chances**_LOSS_AVERSION)),
            tilt_db=round(tilt_db / _TILT_STEP_DB) * _TILT_STEP_DB,
            snr_db=self.report.snr_db + weight * (snr_db - self.report.snr_db),
        )


def _survival(spare_db: np.ndarray | float) -> np.ndarray:
    return 0.5 + 0.5 * np.tanh(spare_db / (2 * _WIDTH_DB))


def _clip(value: float, low: float, high: float) -> float:
    return float(min(max(value, low), high))
