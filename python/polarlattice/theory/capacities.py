"""Capacities along a partition chain, in bits per use of the chain's `dimension` samples.

The one-dimensional chain is Z/2Z/4Z/...; the two-dimensional one is Z²/RZ²/2Z²/..., where RZ²
is Z² turned by 45° and stretched by √2. Level 1 is the top partition.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import checks
from .gaussians import aliased_gaussian, discrete_gaussian, mmse_sigma
from .limits import DB_PER_BIT

MAX_LEVELS = 64
_GRID = (np.arange(512) + 0.5) / 1024  # half a period: the midpoint rule is all but exact on it
_UNALIASED = 0.02  # noise this narrow never reaches the next cell


def _gaussian_entropy(sigma: float) -> float:
    return math.log2(math.sqrt(2 * math.pi * math.e) * sigma)


def _spacing(level: int, dimension: int) -> float:
    """The distance between neighbours in the chain's lattice below `level`."""
    return 2 ** (level / checks.whole("dimension", dimension, 1, 2))


def mod_capacity(sigma: float, spacing: float = 1.0, dimension: int = 1) -> float:
    """C(Λ, σ²) of the mod-Λ channel, for Λ = spacing·Z^dimension.

    >>> round(mod_capacity(0.338), 3)
    0.016
    """
    width = checks.positive("sigma", sigma) / checks.positive("spacing", spacing)
    dimension = checks.whole("dimension", dimension, 1)
    if width < _UNALIASED:
        return -dimension * _gaussian_entropy(width)
    density = aliased_gaussian(_GRID, width)
    return dimension * max(0.0, float(np.mean(density * np.log2(density))))


def partition_capacity(sigma: float, level: int = 1, dimension: int = 1) -> float:
    """C(Λ/Λ', σ²) of one level: Z/2Z for level 1, 2Z/4Z for level 2, and so on.

    >>> round(partition_capacity(0.338), 4)
    0.5145
    """
    level = checks.whole("level", level, 1, MAX_LEVELS)
    fine, coarse = (
        mod_capacity(sigma, _spacing(depth, dimension), dimension) for depth in (level - 1, level)
    )
    return min(1.0, max(0.0, coarse - fine))


class Losses(NamedTuple):
    """Where a lattice's distance from the Poltyrev limit comes from, in bits."""

    epsilon1: float  # the capacity above the top lattice, which no level uses
    epsilon2: float  # the entropy that aliasing takes from the noise at the bottom lattice
    epsilon3: float  # the component codes' distance from their capacities
    dimension: int = 1

    @property
    def vnr_db(self) -> float:
        return DB_PER_BIT * (self.epsilon1 - self.epsilon2 + self.epsilon3) / self.dimension


def losses(sigma: float, rates: Sequence[float], dimension: int = 1) -> Losses:
    """ε1, ε2 and ε3 of a lattice whose component codes have these rates, top level first.

    >>> round(losses(0.338, [0.23, 0.9]).vnr_db, 1)
    2.3
    """
    total = sum(checks.real("rate", rate, 0, 1) for rate in rates)
    spacing = _spacing(checks.whole("the number of rates", len(rates), 0, MAX_LEVELS), dimension)
    top, bottom = mod_capacity(sigma, 1, dimension), mod_capacity(sigma, spacing, dimension)
    aliasing = bottom + dimension * _gaussian_entropy(sigma / spacing)
    return Losses(top, max(0.0, aliasing), bottom - top - total, dimension)


def sigma_for_snr(sigma_s: float, snr_db: float, shift: float = 0.0) -> float:
    """The noise deviation that puts the constellation D_{Z+shift,σs} at `snr_db`.

    >>> round(sigma_for_snr(3, 20), 6)
    0.3
    """
    points, probabilities = discrete_gaussian(sigma_s, shift)
    power = float(probabilities @ points**2)
    return math.sqrt(power) * 10 ** (-checks.real("snr_db", snr_db, -100, 200) / 20)


def _coset_entropies(weights: np.ndarray, levels: int) -> np.ndarray:
    """H(X_1..l) for l = 0..levels, of each row of weights on consecutive integers."""
    entropies = np.zeros((levels + 1, len(weights)))
    width = 1 << (weights.shape[1] - 1).bit_length()
    cosets = np.pad(weights, ((0, 0), (0, width - weights.shape[1])))
    cosets /= cosets.sum(axis=1, keepdims=True)
    for level in range(levels, 0, -1):
        while cosets.shape[1] > 2**level:
            cosets = cosets.reshape(len(cosets), 2, -1).sum(axis=1)
        entropies[level] = -(cosets * np.log2(np.maximum(cosets, 1e-300))).sum(axis=1)
    return entropies


def level_capacities(
    sigma_s: float, snr_db: float, levels: int = 5, shift: float = 0.0
) -> np.ndarray:
    """I(Y; X_l | X_1..l-1) for l = 1..levels, with the input drawn from D_{Z+shift,σs}.

    >>> level_capacities(3, 15).round(2).tolist()
    [0.1, 0.78, 0.99, 0.61, 0.03]
    """
    levels = checks.whole("levels", levels, 1, MAX_LEVELS)
    sigma_s = checks.real("sigma_s", sigma_s, 0.1, 256)
    sigma = sigma_for_snr(sigma_s, snr_db, shift)
    points, prior = discrete_gaussian(sigma_s, shift)
    # Given y, the input is a discrete Gaussian of width σ̃ about αy. Its coset entropies have
    # period 1 in αy, so one period is integrated, weighted by the aliased density of αy.
    alpha, width = sigma_s**2 / (sigma_s**2 + sigma**2), mmse_sigma(sigma_s, sigma)
    centres = (np.arange(1024) + 0.5) / 1024 - 0.5
    spread = alpha * sigma
    if math.hypot(spread, alpha * sigma_s) < 0.02:  # αy stays near 0: integrate only there
        centres = centres * 20 * math.hypot(spread, alpha * np.sqrt(prior @ points**2))
        density = np.exp(-(((centres[:, None] - alpha * points) / spread) ** 2) / 2) @ prior
    else:
        density = np.array(
            [aliased_gaussian(centre - alpha * points, spread) @ prior for centre in centres]
        )
    reach = math.ceil(10 * width) + 2
    exponent = ((np.arange(-reach, reach + 1) + shift % 1 - centres[:, None]) / width) ** 2 / 2
    posterior = np.exp(exponent.min(axis=1, keepdims=True) - exponent)
    equivocation = _coset_entropies(posterior, levels) @ density / max(density.sum(), 1e-300)
    return np.maximum(np.diff(_coset_entropies(prior[None], levels)[:, 0] - equivocation), 0)
