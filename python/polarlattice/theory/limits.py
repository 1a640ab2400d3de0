"""What no code or lattice can beat, and the bound on what a multilevel lattice reaches.

The limits of the power-constrained channel take a number or an array, and return the same.
"""

import math
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks

DB_PER_BIT = 20 * math.log10(2)


def _q_inverse(fer: float) -> float:
    return -NormalDist().inv_cdf(checks.probability("fer", fer))


def _like_input(values: Any) -> Any:
    return float(values) if np.ndim(values) == 0 else values


def _rates(rate: ArrayLike) -> np.ndarray:
    rates = np.asarray(rate, dtype=float)
    if not np.all((rates > 0) & (rates <= 100)):
        raise ValueError(f"rate={rates} must be above 0 and at most 100 bits a dimension")
    return rates


def capacity(snr_db: ArrayLike) -> Any:
    """Shannon's capacity of the Gaussian channel, in bits per real dimension.

    >>> round(capacity(15), 3)
    2.514
    """
    log_snr = np.asarray(snr_db, dtype=float) * (math.log2(10) / 10)
    return _like_input(np.logaddexp2(0, log_snr) / 2)


def shannon_snr_db(rate: ArrayLike) -> Any:
    """The SNR at which the capacity is `rate` bits per real dimension.

    >>> round(shannon_snr_db(2), 2)
    11.76
    """
    return _like_input(10 * np.log10(np.expm1(math.log(4) * _rates(rate))))


def normal_approximation_rate(n: int, snr_db: ArrayLike, fer: float) -> Any:
    """About the highest rate of any code of `n` real dimensions (Polyanskiy, Poor and Verdú).

    >>> round(normal_approximation_rate(1024, 12.36, 1e-3), 2)
    2.0
    """
    n = checks.whole("n", n, 1)
    bits = capacity(snr_db)
    dispersion = -np.expm1(-math.log(16) * bits) / 2  # nats²; 16^C is (1 + SNR)²
    backoff = np.sqrt(dispersion / n) * _q_inverse(fer) / math.log(2)
    return _like_input(np.maximum(bits - backoff + math.log2(n) / (2 * n), 0))


def normal_approximation_snr_db(n: int, rate: ArrayLike, fer: float) -> Any:
    """About the lowest SNR at which any code of `n` real dimensions carries `rate`.

    >>> round(normal_approximation_snr_db(1024, 2, 1e-3), 2)
    12.36
    """
    rates = _rates(rate)
    # The approximation dips before it rises, so search from above for its last crossing.
    high = np.full(rates.shape, 1000.0)
    for step in 2.0 ** np.arange(3, -32, -1):
        while np.any(
            holds := (normal_approximation_rate(n, high - step, fer) >= rates) & (high > -100)
        ):
            high = high - step * holds
    return _like_input(np.where(high > -100, high, -np.inf))


def poltyrev_sigma(log2_volume: float, n: int) -> float:
    """The most noise that lattices of this density can bear as their dimension grows.

    >>> round(poltyrev_sigma(0, 1024), 3)  # of Z^1024
    0.242
    """
    per_dimension = checks.real("log2_volume", log2_volume) / checks.whole("n", n, 1)
    return 2**per_dimension / math.sqrt(2 * math.pi * math.e)


def vnr_db(log2_volume: float, n: int, sigma: float) -> float:
    """The volume-to-noise ratio over 2πe: the distance from the Poltyrev limit.

    >>> round(vnr_db(906, 1024, 0.338), 2)
    2.42
    """
    return 20 * math.log10(poltyrev_sigma(log2_volume, n) / checks.positive("sigma", sigma))


def lattice_limit_db(n: int, fer: float) -> float:
    """About the lowest `vnr_db` of any lattice of `n` dimensions (Ingber, Zamir and Feder).

    >>> round(lattice_limit_db(1024, 1e-5), 2)
    0.79
    """
    n = checks.whole("n", n, 1)
    nats = math.sqrt(2 / n) * _q_inverse(fer) - math.log(n) / n
    return 10 * nats / math.log(10)


def rounding_error(n: int, sigma: float, spacing: float = 1.0) -> float:
    """The union bound on the chance that noise leaves the cell of the lattice spacing·Z^n.

    >>> f"{rounding_error(1024, 0.338, 4):.1e}"
    '3.4e-06'
    """
    ratio = checks.positive("spacing", spacing) / checks.positive("sigma", sigma)
    return min(1.0, checks.whole("n", n, 1) * math.erfc(ratio / math.sqrt(8)))


def union_bound(bit_errors: ArrayLike, unfrozen: ArrayLike, sigma: float) -> float:
    """Bound the error probability of a lattice on Z/2Z/.../2^r Z under multistage SC decoding.

    Both arrays are (r, n): each bit channel's error probability, and whether it is in use.

    >>> round(union_bound([[0.4, 0.01]], [[False, True]], 0.1), 3)
    0.01
    """
    errors, used = np.asarray(bit_errors, dtype=float), np.asarray(unfrozen, dtype=bool)
    if errors.ndim != 2 or errors.shape != used.shape:
        raise ValueError(
            f"bit_errors is {errors.shape} and unfrozen is {used.shape}; both must be (levels, n)"
        )
    levels, n = used.shape
    return min(1.0, float(errors[used].sum()) + rounding_error(n, sigma, 2.0**levels))
