"""Which preset to use, from the SNR and from what is being lost."""

import math
from collections import defaultdict

from ..codes.presets import LENGTHS, best_preset, presets
from ..codes.shaped import ShapedCode

HOLD_LOSS = 0.02  # above this PER at a rate, no faster one is advised
SLOW_LOSS = 0.10  # above this, a slower one is
_LEAST_LOST = 2  # one lost packet is no evidence


class Losses:
    """Packets sent and lost at each rate."""

    def __init__(self) -> None:
        self._sent: defaultdict[float, int] = defaultdict(int)
        self._lost: defaultdict[float, int] = defaultdict(int)

    def count(self, rate: float, sent: int, lost: int) -> None:
        """Negative numbers take a count back."""
        self._sent[rate] += sent
        self._lost[rate] += lost

    @property
    def per(self) -> float | None:
        sent = sum(self._sent.values())
        return sum(self._lost.values()) / sent if sent else None

    @property
    def ceiling(self) -> float:
        """The highest rate that the losses leave worth trying."""
        ceiling = math.inf
        for rate, lost in self._lost.items():
            if lost >= _LEAST_LOST and lost > HOLD_LOSS * (sent := self._sent[rate]):
                ceiling = min(ceiling, math.nextafter(rate, 0) if lost > SLOW_LOSS * sent else rate)
        return ceiling


def advised_preset(decoder_snr_db: float, n: int, losses: Losses) -> ShapedCode | None:
    """The fastest preset that the SNR carries and the losses allow. None if the SNR carries none.

    >>> losses = Losses()
    >>> losses.count(rate=2.0, sent=100, lost=88)
    >>> advised_preset(40, 1024, Losses()).rate, advised_preset(40, 1024, losses).rate
    (4.0, 1.75)
    """
    n = n if n in LENGTHS else 1024
    best = best_preset(decoder_snr_db, n)
    if best is None or best.rate <= (ceiling := losses.ceiling):
        return best
    allowed = [code for code in presets(n) if code.rate <= ceiling]
    return allowed[-1] if allowed else presets(n)[0]
