"""One draw of a profile's fading, at one antenna.

Clarke's model: a path is a sum of equal rays with random phases. Each ray comes from a random
angle within its own sector, so that one seed's time averages are near the ensemble's. Correlated
antennas share some of their rays.
"""

import functools
from typing import NamedTuple

import numpy as np

from .paths import Profile
from .responses import Responses

_RAYS = 64  # deep fades are 1 / (2 × 64) rarer than Rayleigh's


class Rays(NamedTuple):
    steady: np.ndarray  # a gain for each path
    gains: np.ndarray  # a row of rays for each path
    cosines: np.ndarray  # their Doppler shifts, over the maximum


def generator(purpose: int, seed: int, antenna: int = 0) -> np.random.Generator:
    """The first antenna draws what a lone one does."""
    key = (antenna,) if antenna else ()
    return np.random.default_rng(np.random.SeedSequence([purpose, seed], spawn_key=key))


@functools.lru_cache(maxsize=16)
def mixing(antennas: int, correlation: float) -> tuple[tuple[float, ...], ...]:
    """Each antenna's weights on independent draws, for 3GPP's uniform linear array.

    `correlation` is that of the outermost pair; its exponent goes with the distance squared.
    """
    places = np.linspace(0, 1, antennas)
    weights = np.linalg.cholesky(correlation ** np.square(places[:, None] - places))
    return tuple(tuple(map(float, row)) for row in weights)


@functools.lru_cache(maxsize=16)
def _amplitudes(profile: Profile) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each path's steady gain, the Doppler of that, and the size of its rays."""
    scattered = np.array([path.scattered_share for path in profile.paths])
    phases = np.radians([path.phase_deg for path in profile.paths])
    steady = np.sqrt(profile.powers * (1 - scattered)) * np.exp(1j * phases)
    shifts = np.array([path.doppler_share for path in profile.paths], float)
    return steady, shifts, np.sqrt(profile.powers * scattered / _RAYS)[:, None]


def of_paths(profile: Profile, seed: int, weights: tuple[float, ...]) -> Rays:
    steady, shifts, sizes = _amplitudes(profile)
    shape = len(sizes), _RAYS if sizes.any() else 0
    gains, cosines = [], []
    for source, weight in enumerate(weights):
        if weight:
            phases, angles = generator(0, seed, source).random((2, *shape))
            gains.append(weight * sizes * np.exp(2j * np.pi * phases))
            cosines.append(np.cos(np.pi * (np.arange(shape[1]) + angles) / _RAYS))
    if shifts.any():  # a steady part that turns is one more ray
        gains.append(steady[:, None])
        cosines.append(shifts[:, None])
        steady = np.zeros_like(steady)
    return Rays(steady, np.concatenate(gains, axis=1), np.concatenate(cosines, axis=1))


def of_responses(responses: Responses, seed: int, antenna: int, burst: int) -> Rays:
    """The burst's row. Where only one antenna was measured, each draws a row of its own."""
    rows = generator(3, seed, burst).integers(len(responses.taps), size=antenna + 1)
    place = (rows[antenna], 0) if responses.antennas == 1 else (rows[0], antenna)
    steady = responses.taps[place].astype(complex)
    return Rays(steady, np.zeros((len(steady), 0), complex), np.zeros((len(steady), 0)))
