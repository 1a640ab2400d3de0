"""What one would otherwise run: Gray QAM, uncoded or with a convolutional or an LDPC code.

All send the same payload in the same number of symbols as the experiment they stand beside. On
fading they are ideal OFDM: bits interleaved over the band and the burst, timing, carrier and
channel given, antennas combined by maximum ratio, no interference, and no leakage between tones.
"""

import dataclasses
import math
from fractions import Fraction
from typing import Any

import numpy as np

from ..codes.errors import count_errors
from ..codes.shaped import Decoded
from . import ldpc
from .experiments import experiment_for
from .outage import Exposure
from .qam import Qam
from .results import Counts

UNCODED, CONVOLUTIONAL, LDPC = SCHEMES = ("uncoded", "convolutional", "ldpc")
_SHARED = (*Exposure._fields, "axis", "n", "rate", "packet_bytes", "bandwidth", "batch_frames")
_POLYNOMIALS, _TAIL_BITS = [79, 109], 6  # K = 7, as gr-fec writes 171 and 133 octal
_PUNCTURING = {"3/4": (1, 1, 0, 1, 1, 0), "2/3": (1, 1, 0, 1), "1/2": (1, 1)}  # as in DVB
# Of gr-fec's soft bytes. From 6 to 12 it loses as few packets as a floating-point Viterbi decoder.
_STEPS_IN_A_NAT = 10
_LDPC_BATCH_BITS = 1 << 17  # a few seconds of Sionna's time, for which Ctrl-C must wait


@dataclasses.dataclass(frozen=True)
class Baseline:
    """An `Experiment` to compare with `beside`: a code, or a `PacketExperiment`.

    "ldpc" takes the QAM that suits the channel best, unless `qam` gives its size, such as 256.

    >>> baseline = Baseline("convolutional", pl.preset(1024, 2))
    >>> baseline.describe()["scheme"]
    '64-QAM, K = 7 rate 2/3'
    """

    scheme: str
    beside: dataclasses.InitVar[Any]
    qam: int | None = None
    _subject: dict[str, Any] = dataclasses.field(init=False, repr=False)
    _exposure: Exposure = dataclasses.field(init=False, repr=False)

    def __post_init__(self, beside: Any) -> None:
        if self.scheme not in SCHEMES:
            raise ValueError(f"{self.scheme!r} is not a baseline; use {', '.join(SCHEMES)}")
        other = experiment_for(beside).describe()
        if not {"n", "rate"} <= other.keys():
            raise ValueError("a baseline needs a rate, so it goes beside a shaped code or packets")
        object.__setattr__(self, "_subject", {key: other[key] for key in _SHARED if key in other})
        object.__setattr__(self, "_exposure", Exposure.of(other))
        if self.scheme == LDPC:
            qam = ldpc.chosen_qam(other["rate"], self._exposure, self.qam)
            object.__setattr__(self, "qam", qam)
            frames = max(1, int(_LDPC_BATCH_BITS / (other["n"] * other["rate"])))
            self._subject.setdefault("batch_frames", min(frames, 64))
        elif self.qam is not None:
            raise ValueError(f"qam is for {LDPC!r}; the {self.scheme} baseline's follows its rate")

    @property
    def _code_rate(self) -> str:
        """The highest that gives a square constellation, or else one that leaves some margin."""
        rate = self._subject["rate"]
        square = [name for name in _PUNCTURING if (rate * int(name[2]) / int(name[0])) % 1 == 0]
        return square[0] if square else "1/2" if rate < 1 else "2/3"

    def describe(self) -> dict[str, Any]:
        bits = 2 * self._subject["rate"]
        if self.scheme == UNCODED:
            return {**self._subject, "scheme": f"uncoded {_constellation(bits)}"}
        if self.qam:
            order = math.log2(self.qam)
            code = f"5G LDPC rate {Fraction(bits / order).limit_denominator(99)}"
            return {**self._subject, "scheme": f"{_constellation(order)}, {code}"}
        name = self._code_rate
        constellation = _constellation(bits * int(name[2]) / int(name[0]))
        return {**self._subject, "scheme": f"{constellation}, K = 7 rate {name}"}

    def run(self, level_db: float, frames: int, rng: np.random.Generator) -> Counts:
        subject = self._subject
        size = subject.get("packet_bytes") or round(subject["n"] * subject["rate"] / 8)
        sent = rng.integers(0, 256, (frames, size), np.uint8)
        bits, dimensions = np.unpackbits(sent, axis=1), math.ceil(8 * size / subject["rate"])
        if self.scheme == UNCODED:
            decided = self._soft_bits(bits, dimensions, level_db, rng) < 0
        elif self.qam:
            snrs = self._snrs(frames, level_db, rng)
            decided = ldpc.through_channel(bits, subject["rate"], self.qam, snrs, rng)
        else:
            coded = _convolve(bits)
            kept = np.resize(np.array(_PUNCTURING[self._code_rate], bool), coded.shape[1])
            # The tail gets symbols of its own, so that the constellation stays what it is named.
            dimensions = math.ceil(dimensions * (1 + _TAIL_BITS / (8 * size)))
            soft = np.zeros(coded.shape, np.float32)
            soft[:, kept] = self._soft_bits(coded[:, kept], dimensions, level_db, rng)
            decided = _viterbi(soft)
        return Counts(*count_errors(Decoded(np.packbits(decided, axis=1), None), sent))

    def _snrs(self, frames: int, snr_db: float, rng: np.random.Generator) -> np.ndarray:
        """A row for each frame, over the band and the burst."""
        exposure = self._exposure
        if exposure.is_awgn:
            gains = np.full((frames, 1), float(exposure.antennas))
        else:
            gains = exposure.power_gains(rng.integers(1 << 63, size=frames))
        return (gains * 10 ** (snr_db / 10) + 1e-20).astype(np.float32)

    def _soft_bits(
        self, bits: np.ndarray, dimensions: int, snr_db: float, rng: np.random.Generator
    ) -> np.ndarray:
        qam, order = Qam(bits.shape[1], dimensions), rng.permutation(bits.shape[1])
        all_snrs, count = self._snrs(len(bits), snr_db, rng), qam.used_dimensions
        cells = rng.permutation(count) * all_snrs.shape[1] // count
        soft = np.empty(bits.shape, np.float32)
        for frame, snrs in enumerate(all_snrs):
            noise = rng.standard_normal(count, np.float32) / np.sqrt(snrs[cells])
            soft[frame, order] = qam.soft_bits(
                qam.modulate(bits[frame, order]) + noise, snrs[cells]
            )
        return soft


def _constellation(bits_per_symbol: float) -> str:
    if bits_per_symbol % 1:
        return f"QAM of {bits_per_symbol:.3g} bits"
    return {1: "BPSK", 2: "QPSK"}.get(int(bits_per_symbol), f"{2 ** int(bits_per_symbol)}-QAM")


def _convolve(bits: np.ndarray) -> np.ndarray:
    """Each row's terminated codeword of rate 1/2, as gr-fec's encoder makes it."""
    coded = np.zeros((len(bits), bits.shape[1] + _TAIL_BITS, 2), np.uint8)
    for output, polynomial in enumerate(_POLYNOMIALS):
        for delay in range(_TAIL_BITS + 1):
            if polynomial >> delay & 1:
                coded[:, delay : delay + bits.shape[1], output] ^= bits
    return coded.reshape(len(bits), -1)


def _viterbi(soft: np.ndarray) -> np.ndarray:
    from gnuradio import blocks, fec, gr

    frames, size = len(soft), soft.shape[1] // 2 - _TAIL_BITS
    quantised = np.rint(127.5 - np.clip(_STEPS_IN_A_NAT * soft, -127, 127)).astype(np.uint8)
    viterbi = fec.cc_decoder.make(size, 7, 2, _POLYNOMIALS, 0, 0, fec.CC_TERMINATED, False)
    # The block may wait for more than the last frame, so one more follows.
    source = blocks.vector_source_b(list(quantised.tobytes() + bytes(soft.shape[1])))
    flowgraph, sink = gr.top_block(), blocks.vector_sink_b()
    flowgraph.connect(source, fec.decoder(viterbi, 1, 1), sink)
    flowgraph.run()
    return np.frombuffer(bytes(sink.data()), np.uint8)[: frames * size].reshape(frames, size)
