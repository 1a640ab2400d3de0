"""Compute-and-forward in one slot, beside two transmitters that take turns."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...codes.compute_forward import decode_sum, other_data
from ...codes.design.request import design
from ...codes.shaped import ShapedCode
from ..experiments import CodeExperiment
from ..results import Counts
from .report import Row, Run, Section, counted

N, RATE, FER = 1024, 2.0, 1e-3


@dataclass(frozen=True)
class RelayExperiment:
    """A frame is lost unless the relay finds the sum and each end reads the other's data off it."""

    code: ShapedCode

    def describe(self) -> dict[str, Any]:
        return {**CodeExperiment(self.code).describe(), "transmitters": 2}

    def run(self, level_db: float, frames: int, rng: np.random.Generator) -> Counts:
        code = self.code
        a, b = data = rng.integers(0, 256, (2, frames, code.k // 8), np.uint8)
        sent = np.array([code.encode(own) for own in data])
        deviation = math.sqrt(np.mean(np.square(sent), dtype=np.float64)) * 10 ** (-level_db / 20)
        noise = rng.standard_normal((frames, code.n), np.float32) * np.float32(deviation)
        total = decode_sum(code, sent.sum(axis=0) + noise, level_db)
        wrong = (total != code.points(a) + code.points(b)).any(axis=1)
        for own, other in ((a, b), (b, a)):
            wrong |= (other_data(code, total, own).data != other).any(axis=1)
        return Counts(frames, int(wrong.sum()))


def relay(run: Run) -> Section:
    code, doubled = design(N, RATE, FER), design(N, 2 * RATE, FER)
    # MMSE scaling gains less on a sum: the rate is log(1/2 + SNR), not log(1 + SNR).
    together_db = math.ceil(1000 * math.log10(10 ** (code.snr_db / 10) + 0.5)) / 100
    rows = []
    for label, subject, rate, snr_db in (
        ("Both at once", RelayExperiment(code), code.rate, together_db),
        ("In turn, the same code", code, code.rate / 2, code.snr_db),
        ("In turn, twice its rate", doubled, doubled.rate / 2, doubled.snr_db),
    ):
        (point,) = run.count(subject, snr_db, 100_000 if run.full else 20_000).points
        rows.append(Row(label, "", f"rate {rate:g} at {snr_db:.2f} dB; {counted(point)}"))
    return Section(f"Compute-and-forward at n = {N}: each end's rate into the relay", rows)
