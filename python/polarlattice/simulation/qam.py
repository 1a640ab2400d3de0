"""Gray-mapped QAM of any rate, as PAM on each real dimension, with max-log soft bits."""

import functools

import numpy as np


@functools.cache
def _pam(bits: int) -> tuple[np.ndarray, np.ndarray]:
    """The levels ±1, ±3, ... in rising order, and each one's Gray label, highest bit first."""
    index = np.arange(1 << bits)
    labels = (index ^ index >> 1)[:, None] >> np.arange(bits)[::-1] & 1
    return (2 * index + 1 - len(index)).astype(np.float32), labels.astype(bool)


def bitwise_information(bits: int, snrs: np.ndarray) -> np.ndarray:
    """The share of its bits that Gray PAM carries when each is demapped alone (BICM capacity).

    >>> bitwise_information(1, np.array([10**0.0187])).round(3)  # QPSK's limit at rate 1/2
    array([0.5])
    """
    levels, labels = _pam(bits)
    noise, weights = np.polynomial.hermite_e.hermegauss(24)
    points = np.sqrt(snrs / np.mean(levels**2))[:, None] * levels
    distances = points[:, None, :, None] + noise[:, None, None] - points[:, None, None, :]
    likelihoods = np.exp(-(distances**2) / 2)  # by SNR, noise, level sent and level tried
    total = likelihoods.sum(axis=3)
    doubt = sum(np.log2(total / (likelihoods * (b[:, None] == b)).sum(axis=3)) for b in labels.T)
    return 1 - np.mean(doubt, axis=2) @ weights / weights.sum() / bits


class Qam:
    """Spreads `bits` over `dimensions` at unit mean power.

    Where they do not divide, some dimensions carry one bit more at the same spacing. So 3 bits in
    2 dimensions are rectangular 8-QAM, and 1 bit in 2 is BPSK.

    >>> np.rint(Qam(4, 2).modulate(np.array([0, 0, 1, 1])) * 5**0.5)
    array([-3.,  1.], dtype=float32)
    """

    def __init__(self, bits: int, dimensions: int) -> None:
        size, larger = divmod(bits, dimensions)
        groups = [(size + 1, larger), (size, dimensions - larger)]
        self._groups = [(size, count) for size, count in groups if size and count]
        self.used_dimensions = sum(count for _, count in self._groups)
        energy = sum(count * (4**size - 1) / 3 for size, count in self._groups)
        self._scale = np.float32(np.sqrt(dimensions / energy))

    def modulate(self, bits: np.ndarray) -> np.ndarray:
        parts, first = [], 0
        for size, count in self._groups:
            levels, labels = _pam(size)
            weights = 1 << np.arange(size)[::-1]
            words = bits[first : first + size * count].reshape(count, size) @ weights
            parts.append(levels[np.argsort(labels @ weights)][words])
            first += size * count
        return self._scale * np.concatenate(parts)

    def soft_bits(self, values: np.ndarray, precisions: np.ndarray) -> np.ndarray:
        """Log-likelihood ratios, positive for bit 0, from values with noise of 1 / precision."""
        parts, first = [], 0
        for size, count in self._groups:
            levels, labels = _pam(size)
            these = slice(first, first + count)
            distances = (values[these] - self._scale * levels[:, None]) ** 2
            ratios = [distances[one].min(axis=0) - distances[~one].min(axis=0) for one in labels.T]
            parts.append((np.array(ratios) * precisions[these] / 2).T.ravel())
            first += count
        return np.concatenate(parts)
