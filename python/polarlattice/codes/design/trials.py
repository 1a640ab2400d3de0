"""Count a code's frame errors in Gaussian noise, to find thresholds that no bound gives."""

import math
from typing import NamedTuple

import numpy as np

from ..errors import send_through_awgn
from ..shaped import ShapedCode
from .drafts import random_payloads

_POOL_SAMPLES = 1 << 19


class Count(NamedTuple):
    errors: int
    frames: int
    undetected: int = 0  # wrong frames that passed the CRC

    @property
    def fer(self) -> float:
        """The estimate, with half an error added so that it is never zero."""
        return (self.errors + 0.5) / self.frames


def allowed_errors(frames: int, fer: float) -> int:
    """The most errors in `frames` that show, with 95% confidence, a rate under `fer`."""
    from scipy.stats import poisson  # a second to import, and only designs need it

    return int(poisson.ppf(0.05, frames * fer)) - 1


class Trial:
    """Sends a pool of random codewords again and again, each time in fresh noise."""

    def __init__(self, code: ShapedCode, seed: int = 0) -> None:
        self.code = code
        self._data = random_payloads(code, max(_POOL_SAMPLES, 32 * code.n))
        self._sent = code.encode(self._data)
        self._power = float(np.mean(np.square(self._sent, dtype=np.float64)))
        self._generator = np.random.Generator(np.random.SFC64(int(code.fingerprint, 16) + seed))

    def count(self, snr_db: float, errors: int, frames: int) -> Count:
        """Run until there are `errors` errors or `frames` frames."""
        batch = max(32, len(self._sent) // 4)
        total = Count(0, 0)
        while total.errors < errors and total.frames < frames:
            start = total.frames % len(self._sent)
            part = slice(start, start + min(batch, frames - total.frames))
            new = send_through_awgn(
                self.code, self._data[part], self._sent[part], snr_db, self._generator, self._power
            )
            total = Count(
                total.errors + new.frame_errors,
                total.frames + new.frames,
                total.undetected + new.undetected,
            )
        return total

    def step_db(self, fer_now: float, fer_wanted: float) -> float:
        """About how far the SNR must move; the curve steepens with length and as it falls.

        The waterfall is taken as Gaussian, so the SNR is linear in sqrt(-ln FER). The constants
        only steer the search, since a count confirms every threshold. As a check, the n = 1024,
        rate 2 preset with list 8 takes 0.5 dB from FER 6e-4 to 3e-6, and this gives 0.56.
        """
        bits = self.code.n * min(1.0, 0.2 + self.code.rate / 1.5)
        depth = [math.sqrt(-math.log(min(fer, 0.9))) for fer in (fer_now, fer_wanted)]
        return 0.66 * (1024 / bits) ** 0.42 * (depth[1] - depth[0])

    def locate(self, snr_db: float, fer: float, errors: int) -> float:
        """Estimate the SNR of error rate `fer`, from about `errors` errors near it."""
        for wanted in (errors // 4, errors):
            for _ in range(30):
                count = self.count(snr_db, wanted, math.ceil(wanted / fer))
                snr_db += self.step_db(count.fer, fer)
                if fer / 2.5 < count.fer < fer * 3:
                    break
        return snr_db

    def confirm(self, snr_db: float, fer: float, errors: int) -> tuple[float, Count]:
        """The first SNR from `snr_db` up, in 0.01 dB, where `errors / fer` frames prove `fer`."""
        frames = math.ceil(errors / fer)
        allowed = allowed_errors(frames, fer)
        for _ in range(60):
            snr_db = math.ceil(100 * snr_db - 1e-6) / 100
            count = self.count(snr_db, allowed + 1, frames)
            if count.errors <= allowed:
                return snr_db, count
            snr_db += max(0.01, self.step_db(count.fer, 0.75 * allowed / frames))
        raise ValueError(f"this code does not reach fer={fer:g} at any SNR; use a higher fer")
