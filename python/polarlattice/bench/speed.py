"""What one turn of a benchmark measures."""

from typing import NamedTuple


class Speed(NamedTuple):
    """Payload bits and complex samples a CPU-second, and samples a second by the wall clock."""

    bits: float
    samples: float | None = None
    wall_samples: float | None = None

    @classmethod
    def of(cls, bits: int, cpu: float, samples: int, wall: float | None = None) -> "Speed":
        return cls(bits / cpu, samples / cpu, samples / wall if wall else None)
