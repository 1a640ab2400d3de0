"""Other people's signals. Each has a power of 1 while it is on, and a channel sets its level.

Frequencies and widths are shares of the sample rate, and lengths are in samples.
"""

import dataclasses
import hashlib
import itertools
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from .samples import as_complex64

MAX_BURST_SAMPLES = 1 << 20
_PIECE = 1 << 13
_REACH = 0.4  # a frequency that is not given is drawn within ± this, the band that OFDM fills
_ANGLES_DEG = 20, 70  # an angle that is not given is drawn between these, on either side


@dataclasses.dataclass(frozen=True)
class Interferer:
    """It reaches antennas half a wavelength apart from `angle_deg` off broadside, unfaded."""

    angle_deg: float | None = dataclasses.field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if self.angle_deg is not None:
            checks.real("angle_deg", self.angle_deg, -90, 90)

    @property
    def text(self) -> str:
        """What tells it from any other, and what `as_interferer` reads unless it is a replay."""
        given = (f"{name}={value:.15g}" for name, value in vars(self).items() if value is not None)
        return f"{type(self).__name__.lower()}:{','.join(given)}".rstrip(":")

    def pieces(self, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Its samples for ever, from a random moment."""
        raise NotImplementedError


@dataclasses.dataclass(frozen=True)
class Carrier(Interferer):
    """An unmodulated carrier. Without a `frequency`, each seed draws one."""

    frequency: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.real("frequency", self.frequency or 0, -0.5, 0.5)

    def pieces(self, rng: np.random.Generator) -> Iterator[np.ndarray]:
        drawn, cycles = rng.uniform(-_REACH, _REACH), rng.random()
        frequency = drawn if self.frequency is None else self.frequency
        piece = np.exp(2j * np.pi * frequency * np.arange(_PIECE)).astype(np.complex64)
        while True:
            yield piece * np.complex64(np.exp(2j * np.pi * cycles))
            cycles = (cycles + frequency * _PIECE) % 1


@dataclasses.dataclass(frozen=True)
class Bursts(Interferer):
    """Bursts of Gaussian noise at random times, which are on for the share `duty` of the time.

    They are flat over `width`. Without a `frequency`, each hops to a new one.
    """

    length: int = 250
    duty: float = 0.05
    width: float = 1.0
    frequency: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.whole("length", self.length, 1, MAX_BURST_SAMPLES)
        checks.real("duty", self.duty, 1e-9, 1)
        checks.real("width", self.width, 1e-6, 1)
        checks.real("frequency", self.frequency or 0, -0.5, 0.5)

    def pieces(self, rng: np.random.Generator) -> Iterator[np.ndarray]:
        if rng.random() < self.duty:
            yield self._burst(rng)[rng.integers(self.length) :]
        while True:
            gap = int(rng.exponential(self.length * (1 / self.duty - 1)) + rng.random())
            for first in range(0, gap, _PIECE):
                yield np.zeros(min(_PIECE, gap - first), np.complex64)
            yield self._burst(rng)

    def _burst(self, rng: np.random.Generator) -> np.ndarray:
        tones = max(1, round(self.width * self.length))
        values = rng.standard_normal(2 * tones).view(complex) / math.sqrt(2 * tones)
        reach = max(0.0, _REACH - self.width / 2)
        centre = rng.uniform(-reach, reach) if self.frequency is None else self.frequency
        lowest = centre - (tones - 1) / 2 / self.length
        burst = self.length * np.fft.ifft(values, self.length)
        return (burst * np.exp(2j * np.pi * lowest * np.arange(self.length))).astype(np.complex64)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Replay(Interferer):
    """A recording of a band, in a loop from a random place. Its power is its mean over all of it.

    With the shape (antennas, count), each antenna gets its own row, and the angle is not used.
    """

    samples: ArrayLike
    name: str = "recording"
    __eq__, __hash__ = object.__eq__, object.__hash__

    def __post_init__(self) -> None:
        super().__post_init__()
        rows = np.array([as_complex64(row) for row in np.atleast_2d(self.samples)])
        power = np.mean(np.abs(rows) ** 2, dtype=float) if rows.size else 0.0
        if not 0 < power < math.inf:
            raise ValueError(f"{self.name} is no interference: it is empty, silent or not finite")
        rows /= np.float32(math.sqrt(power))
        object.__setattr__(self, "samples", rows[0] if len(rows) == 1 else rows)
        object.__setattr__(self, "_digest", hashlib.sha256(rows.data).hexdigest()[:12])

    def __repr__(self) -> str:
        return f"<Replay {self.text}>"

    @property
    def text(self) -> str:
        angle = "" if self.angle_deg is None else f":angle_deg={self.angle_deg:.15g}"
        return f"{self.name}#{vars(self)['_digest']}{angle}"

    @property
    def antennas(self) -> int:
        return len(np.atleast_2d(self.samples))

    def pieces(self, rng: np.random.Generator) -> Iterator[np.ndarray]:
        samples = np.asarray(self.samples)
        yield samples[..., rng.integers(samples.shape[-1]) :]
        copies = _PIECE // samples.shape[-1]
        yield from itertools.repeat(np.tile(samples, copies) if copies > 1 else samples)


KINDS = {"carrier": Carrier(), "hopping": Bursts(2000, 0.5, 0.05), "bursts": Bursts()}


def as_interferer(given: Interferer | str | None) -> Interferer | None:
    """The interferer for a kind's name, with any of its fields changed.

    >>> as_interferer("hopping:duty=1,frequency=-0.2").text
    'bursts:length=2000,duty=1,width=0.05,frequency=-0.2'
    """
    if given is None or isinstance(given, Interferer):
        return given
    if not isinstance(given, str):
        raise TypeError(f"interference={given!r:.60} is not a name, Carrier, Bursts or Replay")
    name, _, fields = given.replace(" ", "").lower().partition(":")
    if name in ("", "none") and not fields:
        return None
    if (kind := KINDS.get(name)) is None:
        raise ValueError(f"{given!r:.60} is not an interferer; use none, {', '.join(KINDS)}")
    changes: dict[str, float] = {}
    for field in filter(None, fields.split(",")):
        key, _, text = field.partition("=")
        try:
            value = float(text)
        except ValueError:
            key = ""
        if key not in vars(kind):
            raise ValueError(
                f"{field!r:.40} is not NAME=NUMBER; {name} has {', '.join(vars(kind))}"
            )
        changes[key] = int(value) if value.is_integer() else value
    return dataclasses.replace(kind, **changes)


class Playback:
    """An interferer's samples at each antenna, in pieces of any size."""

    def __init__(self, interferer: Interferer, antennas: int, rng: np.random.Generator) -> None:
        drawn = rng.uniform(*_ANGLES_DEG) * rng.choice([-1, 1])
        angle = math.radians(drawn if interferer.angle_deg is None else interferer.angle_deg)
        steering = np.exp(1j * np.pi * math.sin(angle) * np.arange(antennas))
        self._steering = steering.astype(np.complex64)[:, None]
        self._pieces = interferer.pieces(rng)
        self._rest = next(self._pieces)

    def take(self, count: int) -> np.ndarray:
        parts = []
        while count > self._rest.shape[-1]:
            parts.append(self._rest)
            count -= self._rest.shape[-1]
            self._rest = next(self._pieces)
        samples = np.concatenate([*parts, self._rest[..., :count]], axis=-1)
        self._rest = self._rest[..., count:]
        if samples.ndim > 1:
            return samples[: len(self._steering)]
        # In real products, which round alike wherever the stream is cut.
        return self._steering.real * samples + self._steering.imag * (1j * samples)
