"""The channel model's oscillator, and its meter of the bursts' power."""

import math
from typing import Any

import numpy as np

from ...jit import kernel

BLOCK = 16  # samples that are judged together, as burst or as gap
POWER, BLOCKS, QUIET_BLOCKS, FILLED, COLLECTED = range(5)  # the meter's state
_GAP_RATIO = 100.0  # a block 20 dB under the bursts is a gap; one 20 dB over starts afresh
_MEMORY_BLOCKS = (1 << 17) // BLOCK
_LONGEST_QUIET_BLOCKS = (1 << 22) // BLOCK  # after these, a weak signal is no longer a gap


@kernel
def rotate(samples: np.ndarray, phase: float, step: float, jitter: np.ndarray) -> float:
    """Turn each sample by a phase that gains `step`, and its `jitter` if there is any."""
    for n in range(len(samples)):
        angle = np.float32(phase)
        samples[n] *= np.complex64(complex(math.cos(angle), math.sin(angle)))
        phase += step + jitter[n] if len(jitter) else step
        if abs(phase) > math.pi:
            phase -= 2 * math.pi * np.rint(phase / (2 * math.pi))
    return phase


@kernel
def meter(
    samples: np.ndarray, state: np.ndarray, block: np.ndarray, segment: np.ndarray, rms: np.ndarray
) -> int:
    """Give each sample the RMS of the bursts before it, and collect their samples in `segment`.

    A negative state[COLLECTED] skips so many. Stops when the segment is full, and returns the
    number of samples taken.
    """
    power, blocks, quiet = state[POWER], state[BLOCKS], state[QUIET_BLOCKS]
    filled, collected = int(state[FILLED]), int(state[COLLECTED])
    level, taken = math.sqrt(power), 0
    while taken < len(samples) and collected < len(segment):
        block[filled], rms[taken] = samples[taken], level
        filled, taken = filled + 1, taken + 1
        if filled < BLOCK:
            continue
        filled, mean = 0, 0.0
        for n in range(BLOCK):
            sample: Any = np.complex128(block[n])
            mean += (sample.real**2 + sample.imag**2) / BLOCK
        if not 0 < mean < math.inf:
            continue
        if mean > power * _GAP_RATIO or quiet >= _LONGEST_QUIET_BLOCKS or blocks == 0:
            blocks, collected = 0.0, 0
        elif mean * _GAP_RATIO < power:
            quiet += 1
            continue
        blocks, quiet = min(blocks + 1, _MEMORY_BLOCKS), 0.0
        power = mean if blocks == 1 else power + (mean - power) / blocks
        level = math.sqrt(power)
        if collected >= 0:
            for n in range(BLOCK):
                segment[collected + n] = block[n]
        collected += BLOCK
    state[POWER], state[BLOCKS], state[QUIET_BLOCKS] = power, blocks, quiet
    state[FILLED], state[COLLECTED] = filled, collected
    return taken
