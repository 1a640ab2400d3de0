"""Gaussians on and around the lattice spacing·Z."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .. import checks

MAX_SIGMA_S = 1e5
_TERMS = np.arange(1, 9)
# Below this width the sum over the lattice converges in _TERMS; above it, the sum over the dual.
_NARROW = 0.4


def aliased_gaussian(x: ArrayLike, sigma: float, spacing: float = 1.0) -> np.ndarray:
    """f_{σ,Λ}(x): the density of Gaussian noise reduced modulo Λ = spacing·Z.

    >>> aliased_gaussian([0, 0.5], 0.338).round(2).tolist()
    [1.21, 0.79]
    """
    width = checks.positive("sigma", sigma) / checks.positive("spacing", spacing)
    offset = np.asarray(x, dtype=float) / spacing
    offset = offset - np.rint(offset)
    if width > _NARROW:
        weights = np.exp(-2 * (math.pi * width * _TERMS) ** 2)
        return (1 + 2 * np.cos(2 * math.pi * offset[..., None] * _TERMS) @ weights) / spacing
    distances = (offset[..., None] - np.arange(-_TERMS[-1], _TERMS[-1] + 1)) / width
    return np.exp(-(distances**2) / 2).sum(axis=-1) / (math.sqrt(2 * math.pi) * sigma)


def flatness_factor(sigma: float, spacing: float = 1.0, dimension: int = 1) -> float:
    """ε_Λ(σ): how far the aliased Gaussian strays from uniform, for Λ = spacing·Z^dimension.

    >>> round(flatness_factor(0.338), 2)
    0.21
    """
    width = checks.positive("sigma", sigma) / checks.positive("spacing", spacing)
    if width > _NARROW:
        excess = 2 * float(np.exp(-2 * (math.pi * width * _TERMS) ** 2).sum())
    else:
        excess = float(aliased_gaussian(0.0, width)) - 1
    with np.errstate(over="ignore"):
        return float(np.expm1(checks.whole("dimension", dimension, 1) * math.log1p(excess)))


def discrete_gaussian(sigma_s: float, shift: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """D_{Z+shift,σs}: the points that hold all but 1e-20 of it, and their probabilities.

    >>> points, probabilities = discrete_gaussian(3, 0.5)
    >>> round(float(probabilities @ points**2), 6)
    9.0
    """
    sigma_s = checks.real("sigma_s", sigma_s, 1e-3, MAX_SIGMA_S)
    reach = math.ceil(10 * sigma_s) + 1
    points = np.arange(-reach, reach + 1) + checks.real("shift", shift) % 1
    exponent = (points / sigma_s) ** 2 / 2
    weights = np.exp(exponent.min() - exponent)
    return points, weights / weights.sum()


def mmse_sigma(sigma_s: float, sigma: float) -> float:
    """σ̃: the noise that the lattice decoder sees after MMSE scaling.

    >>> mmse_sigma(4, 3)
    2.4
    """
    sigma_s, sigma = checks.positive("sigma_s", sigma_s), checks.positive("sigma", sigma)
    return sigma_s * sigma / math.hypot(sigma_s, sigma)
