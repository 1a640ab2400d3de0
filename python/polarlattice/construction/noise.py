"""The noise that the lattice decoder meets after MMSE scaling, and the bit errors it causes.

That noise is alpha y - x = alpha w - (1 - alpha) x. Taking x from the constellation really sent
gives each level its true channel, which for a narrow constellation is not the mod-2 channel.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..kernels.bounds import evolution
from ..theory.gaussians import discrete_gaussian
from .channels import Floats
from .metrics import Demapper

_CELLS_PER_UNIT = 256


class Constellation(NamedTuple):
    """Amplitudes in lattice units, and how often each is sent."""

    amplitudes: Floats
    weights: Floats

    @property
    def power(self) -> float:
        return float(self.weights @ self.amplitudes**2)


def gaussian_constellation(sigma_s: float, shift: float) -> Constellation:
    points, weights = discrete_gaussian(sigma_s, shift)
    return Constellation(points[weights > 1e-9], weights[weights > 1e-9])


def mmse_alpha(sigma_s: float, sigma: float) -> float:
    return sigma_s**2 / (sigma_s**2 + sigma**2)


class ScaledNoise(NamedTuple):
    """The mass of the noise in small cells, by their centres."""

    values: Floats
    mass: Floats

    def bit_errors(
        self, level: int, demapper: Demapper, wanted: NDArray[np.bool_], floor: float
    ) -> Floats:
        """Bounds on the error of the SC kernel's wanted bits; those under `floor` are loose."""
        ratios = demapper.llr(self.values / (1 << level)) + evolution.LIMIT
        errors = np.empty(wanted.size)
        evolution.evolve(
            np.bincount(ratios, self.mass, evolution.DENSITY_SIZE),
            np.concatenate([[0], np.cumsum(wanted)]),
            floor,
            errors,
        )
        return errors


def scaled_noise(constellation: Constellation, sigma: float, alpha: float) -> ScaledNoise:
    """The decoder's noise when the channel adds Gaussian noise of deviation `sigma`."""
    means = (alpha - 1) * constellation.amplitudes
    reach = math.ceil((np.abs(means).max() + 10 * alpha * sigma) * _CELLS_PER_UNIT)
    values = (np.arange(-reach, reach) + 0.5) / _CELLS_PER_UNIT
    mass = constellation.weights @ np.exp(-(((values - means[:, None]) / (alpha * sigma)) ** 2) / 2)
    return ScaledNoise(values, mass / mass.sum())
