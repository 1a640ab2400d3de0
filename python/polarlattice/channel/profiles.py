"""Power-delay profiles: the standard ones, and the user's own.

TDLA30, TDLB100 and TDLC300 are from 3GPP TS 38.101-4 annex B; EPA, EVA and ETU from TS 36.104
annex B.
"""

import cmath
import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from .. import checks

MAX_PATHS = 256
_DEFAULT_K_DB = 10.0


@dataclasses.dataclass(frozen=True)
class Path:
    """One path. `k_db` is its steady power over its scattered: -inf is Rayleigh, inf is fixed."""

    delay_ns: float
    power_db: float
    k_db: float = -math.inf
    phase_deg: float = 0.0  # of the steady part

    def __post_init__(self) -> None:
        checks.real("delay_ns", self.delay_ns, 0)
        checks.real("power_db", self.power_db, -300, 300)
        checks.real("phase_deg", self.phase_deg)
        if self.k_db not in (-math.inf, math.inf):
            checks.real("k_db", self.k_db, -100, 100)

    @property
    def scattered_share(self) -> float:
        return 1 / (1 + 10 ** (self.k_db / 10))


@dataclasses.dataclass(frozen=True)
class Profile:
    """Paths that fade independently. Their powers are scaled to a sum of 1.

    >>> round(PROFILES["EVA"].delay_spread_ns)
    357
    >>> Profile([Path(0, 0), Path(1000, 0)]).powers
    array([0.5, 0.5])
    """

    paths: Sequence[Path]
    name: str = "custom"

    def __post_init__(self) -> None:
        object.__setattr__(self, "paths", tuple(self.paths))
        if not all(isinstance(path, Path) for path in self.paths):
            raise TypeError("a profile is a list of Path(delay_ns, power_db)")
        if not 1 <= len(self.paths) <= MAX_PATHS:
            raise ValueError(f"a profile has {len(self.paths)} paths; use 1 to {MAX_PATHS}")

    @property
    def delays_ns(self) -> np.ndarray:
        return np.array([path.delay_ns for path in self.paths], float)

    @property
    def powers(self) -> np.ndarray:
        powers = np.array([10 ** (path.power_db / 10) for path in self.paths])
        return powers / powers.sum()

    @property
    def delay_spread_ns(self) -> float:
        """The RMS delay spread."""
        return math.sqrt(self.powers @ (self.delays_ns - self.powers @ self.delays_ns) ** 2)

    @property
    def text(self) -> str:
        """What `as_profile` reads back as the same paths."""
        if PROFILES.get(self.name) == self:
            return self.name
        rows = (dataclasses.astuple(path) for path in self.paths)
        return ",".join(":".join(repr(float(field)) for field in row) for row in rows)

    @property
    def fades(self) -> bool:
        return any(path.scattered_share for path in self.paths)


ProfileLike = str | Profile | Sequence[complex] | np.ndarray

_RAYLEIGH_TABLES: dict[str, tuple[list[float], list[float]]] = {  # delays in ns, and powers in dB
    "rayleigh": ([0], [0]),
    "TDLA30": (
        [0, 10, 15, 20, 25, 50, 65, 75, 105, 135, 150, 290],
        [-15.5, 0, -5.1, -5.1, -9.6, -8.2, -13.1, -11.5, -11, -16.2, -16.6, -26.2],
    ),
    "TDLB100": (
        [0, 10, 20, 30, 35, 45, 55, 120, 170, 245, 330, 480],
        [0, -2.2, -0.6, -0.6, -0.3, -1.2, -5.9, -2.2, -0.8, -6.3, -7.5, -7.1],
    ),
    "TDLC300": (
        [0, 65, 70, 190, 195, 200, 240, 325, 520, 1045, 1510, 2595],
        [-6.9, 0, -7.7, -2.5, -2.4, -9.9, -8, -6.6, -7.1, -13, -14.2, -16],
    ),
    "EPA": ([0, 30, 70, 90, 110, 190, 410], [0, -1, -2, -3, -8, -17.2, -20.8]),
    "EVA": (
        [0, 30, 150, 310, 370, 710, 1090, 1730, 2510],
        [0, -1.5, -1.4, -3.6, -0.6, -9.1, -7, -12, -16.9],
    ),
    "ETU": ([0, 50, 120, 200, 230, 500, 1600, 2300, 5000], [-1, -1, -1, 0, 0, 0, -3, -5, -7]),
}
PROFILES = {
    "awgn": Profile([Path(0, 0, math.inf)], "awgn"),
    "rician": Profile([Path(0, 0, _DEFAULT_K_DB)], "rician"),
    **{name: Profile([*map(Path, *table)], name) for name, table in _RAYLEIGH_TABLES.items()},
}
_BY_LOWER_CASE = {name.lower(): profile for name, profile in PROFILES.items()}
CHOICES = (
    f"{', '.join(PROFILES)}, rician:K_DB, paths as DELAY_NS:POWER_DB such as 0:0,800:-6, "
    "or fixed taps such as [1,0,0.6j]"
)


def as_profile(profile: ProfileLike, sample_rate: float) -> Profile:
    """The profile for a name, for paths as text, or for fixed complex taps one sample apart.

    >>> as_profile("0:0, 800:-6:inf", 1e6).paths[1]
    Path(delay_ns=800.0, power_db=-6.0, k_db=inf, phase_deg=0.0)
    >>> as_profile([1, 0, 0.6j], 1e6).delays_ns
    array([   0., 2000.])
    """
    if isinstance(profile, Profile):
        return profile
    if isinstance(profile, str):
        if not profile.lstrip().startswith("["):
            return _from_text(profile.strip())
        try:
            profile = [complex(tap) for tap in profile.replace(" ", "").strip("[]").split(",")]
        except ValueError:
            raise ValueError(f"{profile!r:.60} is not a list of taps, as [1,0,0.6j] is") from None
    taps = np.asarray(profile)
    if taps.ndim != 1 or taps.dtype.kind not in "iufc":
        raise TypeError(f"profile={profile!r:.60} is not a name, a Profile or a list of taps")
    if not (np.isfinite(taps).all() and taps.any()):
        raise ValueError("the taps must be finite, and not all zero")
    return Profile(
        [
            Path(1e9 * n / sample_rate, _decibels(tap), math.inf, math.degrees(cmath.phase(tap)))
            for n, tap in enumerate(map(complex, taps))
            if tap
        ]
    )


def _decibels(tap: complex) -> float:
    return max(20 * math.log10(abs(tap)), -300)


def _from_text(text: str) -> Profile:
    if known := _BY_LOWER_CASE.get(text.lower()):
        return known
    paths = "0:0:" + text[len("rician:") :] if text.lower().startswith("rician:") else text
    try:
        rows = [[float(field) for field in path.split(":")] for path in paths.split(",")]
    except ValueError:
        rows = [[]]
    if not all(2 <= len(row) <= 4 for row in rows):
        raise ValueError(f"{text!r:.60} is not a channel profile; use {CHOICES}")
    return Profile([Path(*row) for row in rows], text)
