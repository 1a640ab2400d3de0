"""Each stage's share of the SC decoder's time, at rate 2.

No stage branches on the data, so each is timed alone on its own arrays. A level that rounding
nearly always settles is counted as rounded.
"""

import argparse
import time

import numba
import numpy as np
from gnuradio import polarlattice as pl
from gnuradio.polarlattice.codes.engine.crc import crc_table
from gnuradio.polarlattice.kernels.polar import bits, crc, multistage, program, samples, sc

WIDTH = 32
SAMPLES = 1 << 22
STAGES = [
    "float to int16, transpose in",
    "carries and demapping",
    "tree walk: f, g and sums",
    "free nodes: decisions, transforms",
    "bit packing",
    "transpose out, whitening",
    "top levels: rounding, transform, packing",
]


@numba.njit
def run_stage(stage, y, n, steps, stages, walked, positions, level_ends, whitening, out):
    staging, residual, llr, u, sums, packed, spare = multistage.workspace(
        n * WIDTH, bits.message_pitch(whitening.size) * WIDTH
    )
    for frame in range(0, y.size // n, WIDTH):
        if stage == 0:
            samples.read_frames(y, frame * n, WIDTH, n, WIDTH, 99.0, 0, staging, residual)
        elif stage == 5:
            bits.write_messages(packed, WIDTH, WIDTH, whitening, spare, out, frame * whitening.size)
        elif stage == 6:
            sc.round_levels(residual, n * WIDTH, sums, 12, len(stages) - walked, llr)
            bits.point_to_digits(u, n, WIDTH)
            bits.gather_levels(u, walked, positions, level_ends, WIDTH, packed)
        for level in range(walked):
            above = len(stages) - 1 - level
            if stage == 1:
                sc.demap(
                    residual, n * WIDTH, sums, level, above, stages[level, 2], stages[level, 3], llr
                )
            elif stage in (2, 3):
                sc.walk(steps[stages[level, 0] : stages[level, 1]], n, WIDTH, llr, u, sums, y[:0])
            elif stage == 4:
                bits.gather_bits(
                    u, 0, positions, level_ends[level], level_ends[level + 1], WIDTH, packed
                )


def least_seconds(job, *arguments):
    seconds = []
    for _ in range(12):
        start = time.process_time()
        job(*arguments)
        seconds.append(time.process_time() - start)
    return min(seconds)


def profile(n):
    code = pl.design(n, 2)
    y = np.random.default_rng(0).standard_normal((SAMPLES // n, n), np.float32)
    out = np.zeros((len(y), code.k // 8), np.uint8)
    steps, stages = code._decoder._schedule
    walked = code._decoder._walked - bool(code._decoder._rarely_broken.size)
    seconds = {}
    for stage, name in enumerate(STAGES):
        kept = (steps[:, 0] == program.FREE) == (stage == 3)
        ranges = stages.copy()
        ranges[:, :2] = np.concatenate([[0], np.cumsum(kept)])[stages[:, :2]]
        arrays = (
            steps[kept],
            ranges,
            walked,
            *code._decoder._layout,
            out.ravel().view(np.int8),
        )
        seconds[name] = least_seconds(run_stage, stage, y.ravel(), n, *arrays)
    total = sum(seconds.values())
    seconds["sum of the stages"] = total
    seconds["code.decode"] = least_seconds(code.decode, y)
    verdicts = np.empty(len(y), bool)
    seconds["a CRC would add"] = least_seconds(crc.check_crcs, out, crc_table(16), 16, verdicts)
    print(f"n = {n}")
    for name, value in seconds.items():
        print(f"  {name:42}{1e9 * value / SAMPLES:6.2f} ns a dimension{value / total:6.0%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("n", type=int, nargs="*", default=[1024, 16384])
    for length in parser.parse_args().n:
        profile(length)
