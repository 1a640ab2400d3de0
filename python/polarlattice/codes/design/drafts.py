"""One attempt at an SC code: choose its sets, measure what it sends, and bound its threshold.

The sets are those of Liu, Yan, Ling and Wu, "Construction of Capacity-Achieving Lattice Codes:
Polar Lattices". The threshold is the union bound over the bit channels of the integer decoder.
"""

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np

from ...construction.channels import Floats, prior_channel
from ...construction.merging import bit_channels
from ...construction.metrics import demapper
from ...construction.noise import Constellation, gaussian_constellation, mmse_alpha, scaled_noise
from ...construction.sets import DATA, FROZEN, Mask, gaussian_roles, min_energy_roles, reliable_bits
from ..engine.layout import MAX_LEVELS, shared_bytes
from ..shaped import ShapedCode

# The bound takes amplitudes as independent and the power as exact; this margin covers the
# difference. With it, designs lose 0.6 to 0.8 of `fer` in benchmarks/error_rates.py.
_SAFETY = 0.8
_POWER_SAMPLES = 1 << 18
_BPSK = Constellation(np.array([-0.5, 0.5]), np.array([0.5, 0.5]))


class Goal(NamedTuple):
    """What is asked of a code, but for its rate."""

    n: int
    fer: float
    shaping: str = "min-energy"
    seed: int = 0
    crc_bits: int = 0


class Recipe(NamedTuple):
    """The free choices of a design. `sigma` is the noise after MMSE scaling, in lattice units.

    BPSK is the family's limit of one level and a narrow prior. There σ_s only sets how finely
    the ratios are rounded, and `sigma` is the deviation of the scaled channel noise alone.
    """

    sigma: float
    shift: float = 0.5
    bpsk: bool = False


class Draft(NamedTuple):
    code: ShapedCode
    sent: Constellation
    recipe: Recipe


def random_payloads(code: ShapedCode, samples: int) -> np.ndarray:
    frames = max(1, samples // code.n)
    return shared_bytes("design", 0, frames * code.k // 8).reshape(frames, -1)


def normalised(code: ShapedCode, samples: int = _POWER_SAMPLES) -> tuple[ShapedCode, Constellation]:
    """The code scaled to unit power on random data, and the constellation that it sends."""
    counts = np.bincount(code.points(random_payloads(code, samples)).ravel() + 128)
    used = np.flatnonzero(counts)
    sent = Constellation(used.astype(np.float64) - 128 + code.shift, counts[used] / counts.sum())
    return dataclasses.replace(code, scale=round(sent.power**-0.5, 7)), sent


def _bit_errors(
    sent: Constellation, snr_db: float, sigma_s: float, sigma: float, wanted: Mask, fer: float
) -> Floats:
    deviation = math.sqrt(sent.power / 10 ** (snr_db / 10))
    noise = scaled_noise(sent, deviation, mmse_alpha(sigma_s, deviation))
    floor = 1e-3 * min(fer, 1e-3) / wanted.size
    return np.array(
        [
            noise.bit_errors(level, demapper(sigma / 2**level), row, floor)
            for level, row in enumerate(wanted)
        ]
    )


def union_bound(code: ShapedCode, sent: Constellation, snr_db: float) -> float:
    """The sum of the error probabilities of the bits that the SC decoder decides."""
    decided = code.roles == DATA if code.shaping == "gaussian" else code.roles != FROZEN
    if code.shaping == "min-energy":  # what follows the last data bit cannot harm it
        decided[-1, np.flatnonzero(code.roles[-1] == DATA)[-1] + 1 :] = False
    errors = _bit_errors(sent, snr_db, code.sigma_s, code.sigma, decided, code.fer)
    return float(errors[decided].sum())


def sc_threshold_db(code: ShapedCode, sent: Constellation, tolerance_db: float = 0.03) -> float:
    """Where the union bound meets the code's `fer`, by the secant method from its `snr_db`."""

    def excess(snr_db: float) -> float:
        return math.log(max(union_bound(code, sent, snr_db), 1e-300) / (_SAFETY * code.fer))

    # The first slope, of ln FER per dB, is only a guess; the secants replace it.
    snr_db, value, slope = code.snr_db, excess(code.snr_db), -1.5 * code.n**0.2
    for attempt in range(40):
        step = max(-2.0, min(-value / slope, 2.0))
        if abs(step) < (tolerance_db if attempt else tolerance_db / 4) or snr_db + step > 60:
            return snr_db + step
        previous, snr_db = value, snr_db + step
        value = excess(snr_db)
        slope = min((value - previous) / step, -0.05)
    return 60.0


@functools.lru_cache(maxsize=2)
def _prior_entropy(sigma_s: float, shift: float, levels: int, n: int) -> Floats:
    return np.array(
        [
            bit_channels(prior_channel(sigma_s, shift, level), n, 32).entropy
            for level in range(levels)
        ]
    )


def draft(goal: Goal, k: int, recipe: Recipe, snr_db: float, budget: float = 0.0) -> Draft | None:
    """Build for a guess at the SNR; None if k bits do not fit. The threshold is left at the guess.

    The errors of the unfrozen bits sum to `budget`, if given, in place of the goal's `fer`.
    """
    snr = 10 ** (snr_db / 10)
    if recipe.bpsk:
        deviation = 0.5 / math.sqrt(snr)
        alpha = min(recipe.sigma / deviation, 0.5)
        sigma_s, sigma = deviation * math.sqrt(alpha / (1 - alpha)), deviation * math.sqrt(alpha)
        # One level with a narrow prior keeps the demapper linear, whatever the true σ̃.
        expected, levels, sigma = _BPSK, 1, min(sigma, 0.25)
    else:
        sigma = recipe.sigma
        sigma_s = _sigma_s_for(recipe, snr)
        expected = gaussian_constellation(sigma_s, recipe.shift)
        # The constellation spans 3.5 deviations of the prior to either side.
        levels = min(max(2, math.ceil(math.log2(7 * sigma_s + 1))), MAX_LEVELS)
    sigma_s, sigma = max(round(sigma_s, 4), 0.01), max(round(sigma, 4), 0.001)
    everything = np.ones((levels, goal.n), bool)
    errors = _bit_errors(expected, snr_db, sigma_s, sigma, everything, goal.fer)
    bits = k + goal.crc_bits
    if recipe.bpsk:  # no shaping: the most reliable bits carry data
        roles = gaussian_roles(errors, np.ones_like(errors), bits)
    elif goal.shaping == "gaussian":
        roles = gaussian_roles(errors, _prior_entropy(sigma_s, recipe.shift, levels, goal.n), bits)
    else:
        unfrozen = reliable_bits(errors, budget or _SAFETY * goal.fer)
        entropy = _prior_entropy(sigma_s, recipe.shift, levels, goal.n)
        roles = min_energy_roles(unfrozen, entropy, bits)
    if roles is None:
        return None
    code = ShapedCode(
        roles, recipe.shift, sigma_s, sigma, 1.0, snr_db, goal.fer, goal.shaping, goal.seed,
        goal.crc_bits,
    )  # fmt: skip
    return Draft(*normalised(code, _POWER_SAMPLES // 4), recipe)


def _sigma_s_for(recipe: Recipe, snr: float) -> float:
    """The σ_s at which this SNR leaves the recipe's noise: 1/σ̃² = 1/σ_s² + SNR/P."""
    sigma_s = recipe.sigma * math.sqrt(1 + snr)
    for _ in range(8):
        if sigma_s > 1.5:  # P is σ_s² from here up
            break
        power = gaussian_constellation(sigma_s, recipe.shift).power
        sigma_s = recipe.sigma * math.sqrt(1 + snr * sigma_s**2 / power)
    return sigma_s


def with_threshold(attempt: Draft, tolerance_db: float = 0.03) -> Draft:
    snr_db = sc_threshold_db(attempt.code, attempt.sent, tolerance_db)
    return attempt._replace(code=dataclasses.replace(attempt.code, snr_db=snr_db))
