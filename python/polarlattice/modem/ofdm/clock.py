"""The drift of a burst's delay, from its scattered pilots.

Products of pilots within one symbol hold the power-delay profile, and no carrier phase or Doppler.
A clock offset slides that profile steadily. The estimate is the drift that, taken out, makes the
profile's mean over the burst the sharpest.
"""

import numpy as np
from scipy import fft

from ...kernels.dsp.ofdm.search import drift_scores
from .grid import scattered_pilots
from .numerology import PILOT_SPACING

MAX_CLOCK_OFFSET = 200e-6
_MAX_BLOCKS = 48
_LOUD_PILOT = 8.0  # over the median power
_STEP_SAMPLES = 0.15  # of drift over all the symbols; the profile resolves about 1.2
# Fading blurs the profile, and can mimic a small drift. The less steady the profile, the more the
# answer is drawn to zero; by this much in the logarithm of the score, at the end of the range.
_CAUTION = 2.0


def delay_drift(cells: np.ndarray, size: int, most: float) -> float:
    """In samples a symbol, up to ±`most`. Each antenna's `cells` begin after the preamble."""
    _, symbols, tones = cells.shape
    if symbols < 2:
        return 0.0
    pilots = np.take_along_axis(cells, scattered_pilots(symbols, tones)[None], axis=2).astype(
        complex
    )
    # Whatever is far louder than the signal is someone else's.
    powers = np.abs(pilots) ** 2 + 1e-30
    pilots *= np.minimum(_LOUD_PILOT * np.median(powers, axis=(1, 2), keepdims=True) / powers, 1)
    count, merged = pilots.shape[2], -(-symbols // _MAX_BLOCKS)
    profiles = np.abs(fft.fft(pilots[:, : symbols // merged * merged], 2 * count)) ** 2
    blocks = profiles.sum(axis=0).reshape(-1, merged, 2 * count).sum(axis=1)
    correlations = np.ascontiguousarray(fft.ifft(blocks)[:, 1:count])

    steps = max(round(most * symbols / _STEP_SAMPLES), 4)
    drifts = np.linspace(-most, most, 2 * steps + 1)
    scores = np.empty(len(drifts))
    drift_scores(correlations, drifts * merged * PILOT_SPACING / size, scores)
    steadiness = scores.max() / (np.sum(np.abs(correlations).sum(axis=0) ** 2) + 1e-30)
    merits = np.log(scores + 1e-30) - _CAUTION * (1 - steadiness) * (drifts / most) ** 2
    best = 1 + int(merits[1:-1].argmax())
    before, here, after = merits[best - 1 : best + 2]
    bend = 2 * here - before - after
    shift = min(max((after - before) / (2 * bend), -1), 1) if bend > 0 else 0.0
    return float(drifts[best] + shift * most / steps)
