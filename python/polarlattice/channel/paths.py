"""Power-delay profiles and their paths: the standard ones, and the user's own."""

import dataclasses
import functools
import math
from collections.abc import Sequence

import numpy as np

from .. import checks
from . import tables

MAX_PATHS = 256
_DEFAULT_K_DB = 10.0
_FAINT_SHARE = 1e-3  # of the power: echoes that add up to less do not count as delay


@dataclasses.dataclass(frozen=True)
class Path:
    """One path. `k_db` is its steady power over its scattered: -inf is Rayleigh, inf is fixed."""

    delay_ns: float
    power_db: float
    k_db: float = -math.inf
    phase_deg: float = 0.0  # of the steady part
    doppler_share: float = 0.0  # the steady part's shift, over the maximum

    def __post_init__(self) -> None:
        checks.real("delay_ns", self.delay_ns, 0)
        checks.real("power_db", self.power_db, -300, 300)
        checks.real("phase_deg", self.phase_deg)
        checks.real("doppler_share", self.doppler_share, -1, 1)
        if self.k_db not in (-math.inf, math.inf):
            checks.real("k_db", self.k_db, -100, 100)

    @property
    def scattered_share(self) -> float:
        return 1 / (1 + 10 ** (self.k_db / 10))

    @property
    def text(self) -> str:
        fields = dataclasses.astuple(self)[: 5 if self.doppler_share else 4]
        return ":".join(repr(float(field)) for field in fields)


class PowerDelay:
    """What follows from the delays of any kind of profile, and from their shares of the power."""

    @property
    def delays_ns(self) -> np.ndarray:
        raise NotImplementedError

    @property
    def powers(self) -> np.ndarray:
        raise NotImplementedError

    @property
    def delay_spread_ns(self) -> float:
        """The RMS delay spread."""
        return math.sqrt(self.powers @ (self.delays_ns - self.powers @ self.delays_ns) ** 2)

    @property
    def span_ns(self) -> float:
        """The shortest stretch of delays that holds all but a thousandth of the power."""
        order = np.argsort(self.delays_ns)
        delays, powers = self.delays_ns[order], self.powers[order]
        totals = np.cumsum(powers)
        lasts = np.searchsorted(totals, totals - powers + 1 - _FAINT_SHARE)
        enough = lasts < len(delays)
        return float(np.min(delays[lasts[enough]] - delays[enough]))


@dataclasses.dataclass(frozen=True)
class Profile(PowerDelay):
    """Paths that fade independently. Their powers are scaled to a sum of 1.

    >>> profile = Profile([Path(0, 0), Path(1000, 0)])
    >>> profile.powers, profile.delay_spread_ns
    (array([0.5, 0.5]), 500.0)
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
    def text(self) -> str:
        """What `as_profile` reads back as the same paths."""
        if standard(self.name) == self:
            return self.name
        return ",".join(path.text for path in self.paths)

    @property
    def fades(self) -> bool:
        return any(path.scattered_share or path.doppler_share for path in self.paths)


PROFILES = {
    "awgn": Profile([Path(0, 0, math.inf)], "awgn"),
    "rician": Profile([Path(0, 0, _DEFAULT_K_DB)], "rician"),
    **{name: Profile([*map(Path, *table)], name) for name, table in tables.RAYLEIGH.items()},
}
_BY_LOWER_CASE = {name.lower(): profile for name, profile in PROFILES.items()}


@functools.lru_cache(maxsize=64)
def standard(name: str) -> Profile | None:
    """The profile of this name, if there is one. TR 38.901's take a delay spread in ns.

    >>> round(standard("EVA").delay_spread_ns), round(standard("TDL-C:300").delay_spread_ns)
    (357, 300)
    """
    family, _, spread = name.upper().partition(":")
    if family not in tables.SCALABLE:
        return _BY_LOWER_CASE.get(name.lower())
    try:
        spread_ns = checks.positive("spread", float(spread or tables.NOMINAL_SPREAD_NS))
    except ValueError:
        return None
    paths = [Path(delay * spread_ns, power) for delay, power in zip(*tables.SCALABLE[family])]
    if family in tables.WITH_LINE_OF_SIGHT:
        paths[0] = Path(0, paths[0].power_db, math.inf, 0, tables.LINE_OF_SIGHT_DOPPLER)
    return Profile(paths, f"{family}:{spread_ns:.15g}")


@functools.lru_cache(maxsize=64)
def with_delay_spread(profile: Profile, spread_ns: float) -> Profile:
    """The profile with its delays scaled to this RMS spread. A flat one stays as it is."""
    if standard(profile.name) == profile:
        family = profile.name.partition(":")[0]
        if scalable := standard(f"{family}:{spread_ns:.15g}"):
            return scalable
    if not np.ptp(profile.delays_ns):
        return profile
    scale = spread_ns / profile.delay_spread_ns
    paths = [dataclasses.replace(path, delay_ns=path.delay_ns * scale) for path in profile.paths]
    return Profile(paths, f"{profile.name} at {spread_ns:g} ns")
