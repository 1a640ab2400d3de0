"""One batch of frames through Gaussian noise, for a shaped code or a lattice."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

import numpy as np

from ..codes.errors import send_through_awgn
from .results import Counts

if TYPE_CHECKING:
    from ..codes.lattice import Lattice
    from ..codes.shaped import ShapedCode


@runtime_checkable
class Experiment(Protocol):
    """What `sweep` runs. It must be thread-safe, and picklable if it is to run on a cluster."""

    def describe(self) -> dict[str, Any]:
        """JSON values that tell this experiment from any other.

        It needs "axis" ("snr_db" or "vnr_db"), and "n" or "batch_frames". "label" names the curve,
        and "rate", in bits per real dimension, gives it a limit and an Eb/N0.
        """

    def run(self, level_db: float, frames: int, rng: np.random.Generator) -> Counts:
        """Send `frames` frames, with all randomness drawn from `rng`."""


def _growth(subject: Any) -> dict[str, int]:
    """Nothing for a fixed list, so that stored sweeps still match their description."""
    longest = getattr(subject, "longest_list", subject.list_size)
    return {"longest_list": longest} if longest > subject.list_size else {}


@dataclass(frozen=True)
class CodeExperiment:
    """Random payloads against SNR. The noise is set from the power that the batch really has."""

    code: "ShapedCode"

    def describe(self) -> dict[str, Any]:
        code = self.code
        return {
            "axis": "snr_db",
            "n": code.n,
            "rate": code.rate,
            "shaping": code.shaping,
            "list_size": code.list_size,
            **_growth(code),
            "shaper_list_size": code.shaper_list_size,
            "crc_bits": code.crc_bits,
            "fingerprint": code.fingerprint,
        }

    def run(self, level_db: float, frames: int, rng: np.random.Generator) -> Counts:
        data = rng.integers(0, 256, (frames, self.code.k // 8), np.uint8)
        sent = self.code.encode(data)
        return Counts(*send_through_awgn(self.code, data, sent, level_db, rng))


@dataclass(frozen=True)
class LatticeExperiment:
    """Random lattice points against VNR, with no power constraint."""

    lattice: "Lattice"

    def describe(self) -> dict[str, Any]:
        lattice = self.lattice
        return {
            "axis": "vnr_db",
            "n": lattice.n,
            "dimensions": [int(k) for k in lattice.dimensions],
            "list_size": lattice.list_size,
            **_growth(lattice),
            "fingerprint": lattice.fingerprint,
        }

    def run(self, level_db: float, frames: int, rng: np.random.Generator) -> Counts:
        lattice = self.lattice
        sigma = 10 ** ((lattice.vnr_db(1.0) - level_db) / 20)
        # Not the origin alone: a decoder that breaks ties towards zero would look too good.
        sent = lattice.point(rng.integers(-2, 2, (frames, lattice.n), np.int8))
        noise = rng.standard_normal(sent.shape, np.float32)
        noise *= np.float32(sigma)
        decoded = lattice.decode(np.add(sent, noise, dtype=np.float64), sigma=sigma)
        return Counts(frames, int(np.any(decoded != sent, axis=1).sum()))


def experiment_for(subject: "ShapedCode | Lattice | Experiment") -> Experiment:
    """The usual experiment on a code or a lattice. An experiment is passed through."""
    candidate: Any = subject
    if isinstance(candidate, Experiment):
        return candidate
    if hasattr(candidate, "vnr_db"):
        return LatticeExperiment(candidate)
    if hasattr(candidate, "encode") and hasattr(candidate, "snr_db"):
        return CodeExperiment(candidate)
    raise TypeError(
        f"cannot simulate a {type(subject).__name__}; give a code, a lattice or an Experiment"
    )
