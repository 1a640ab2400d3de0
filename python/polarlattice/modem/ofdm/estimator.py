"""The channel of every cell, from the known ones, with no word of its delay spread or Doppler.

It is a basis expansion: Slepian sequences across the tones, for the delays that the preamble
showed (as Zemen and Mecklenbräuker use them in time), times Legendre polynomials across the
symbols. The least-squares fit goes order by order, and keeps the polynomials that explain more than
noise would. So a static channel pays for one, and one with Doppler for as many as it needs.

It holds for paths within the prefix, and for Doppler up to about 4% of the tone spacing.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ...kernels.dsp.ofdm.estimator import ORDERS, fit_channels
from .layout import Layout, Pattern
from .numerology import PILOT_SPACING, tone_frequencies
from .tables import cached_tables

_WEAKEST_PRIOR = 1e-6
_MAX_UNKNOWNS = 1400
_RIDGE = 1e-6


class ChannelEstimate(NamedTuple):
    """Each array has a row for each stream."""

    gains: np.ndarray  # (streams, rows, tones)
    variances: np.ndarray  # the same; of the noise, with the estimate's own error
    signal: np.ndarray  # the mean power
    noise: np.ndarray  # the same, without that error
    error: np.ndarray  # as a share of the noise
    radians_per_row: np.ndarray
    drift_per_row: np.ndarray  # in samples of delay
    kurtosis: np.ndarray  # of the known cells' errors

    @property
    def snr(self) -> np.ndarray:
        return self.signal / self.noise + 1e-6

    @property
    def whole_noise(self) -> np.ndarray:
        return self.noise * (1 + self.error)

    def of_bursts(self, values: np.ndarray, antennas: int) -> np.ndarray:
        """The mean of a figure over each burst's antennas, by their SNRs."""
        if antennas == 1:
            return values
        snrs = self.snr.reshape(-1, antennas)
        return (values.reshape(snrs.shape) * snrs).sum(axis=1) / snrs.sum(axis=1)


class _DelayBasis(NamedTuple):
    shapes: np.ndarray  # (ranks, tones), orthonormal and real
    priors: np.ndarray


class _Model(NamedTuple):
    in_time: np.ndarray
    in_frequency: np.ndarray
    priors: np.ndarray
    factor: np.ndarray  # Cholesky's, of the normal equations


@functools.lru_cache(256)
def _spread_class(spread: float) -> int:
    """Rounded up to one of four steps an octave, so that few models are ever made."""
    step = 1 << max(math.ceil(spread).bit_length() - 3, 0)
    return math.ceil(spread / step) * step


@cached_tables(4 << 20)
def _delay_basis(fft: int, spread: int) -> _DelayBasis:
    angles = 2 * np.pi * np.outer(np.arange(0.25, spread + 0.5, 0.5), tone_frequencies(fft))
    # The even and the odd sequences apart, each from the small covariance between the paths.
    halves = [np.cos(angles), np.sin(angles)]
    shapes = np.concatenate([np.linalg.eigh(half @ half.T)[1].T @ half for half in halves])
    energies = np.sum(shapes**2, axis=1)
    order = np.argsort(-energies)
    shapes, priors = (
        shapes[order] / np.sqrt(energies[order, None]),
        energies[order] / energies.max(),
    )
    kept = priors > _WEAKEST_PRIOR
    return _DelayBasis(shapes[kept].astype(np.float32), priors[kept])


@cached_tables(12 << 20)
def _model(fft: int, spread: int, counts: bytes, tones: bytes, preamble_rows: int) -> _Model:
    """For a window whose rows have so many known cells, on these tones."""
    shapes, priors = _delay_basis(fft, spread)
    known = np.frombuffer(tones, np.intp)
    by_row = np.split(known, np.frombuffer(counts, np.intp)[1:-1])
    rows, ranks = len(by_row), len(shapes)
    orders = max(min(ORDERS, rows, min(3 * len(known) // 4, _MAX_UNKNOWNS) // ranks), 1)
    legendre = np.polynomial.legendre.legvander(np.linspace(-1, 1, rows), orders - 1)
    in_time = np.zeros((rows, ORDERS), np.complex64)
    in_time[:, :orders] = polynomials = np.linalg.qr(legendre)[0]

    parts = [shapes[:, row].astype(float) for row in by_row]
    grams = np.array([part @ part.T for part in parts])
    grams[:preamble_rows] *= 2
    pairs = polynomials[:, :, None] * polynomials[:, None, :]
    normal = np.tensordot(pairs, grams, (0, 0)).transpose(0, 2, 1, 3).reshape(orders * ranks, -1)
    normal += _RIDGE / PILOT_SPACING * np.eye(len(normal))
    return _Model(in_time, shapes, priors, np.ascontiguousarray(np.linalg.cholesky(normal)))


@cached_tables(24 << 20)
def _models(fft: int, spread: int, patterns: tuple[Pattern, ...]) -> tuple[np.ndarray, ...]:
    """Each pattern's number of unknowns, and then their `_Model`s as one."""
    models = [_model(fft, spread, *pattern) for pattern in patterns]
    unknowns = np.array([len(model.factor) for model in models])
    factors = np.zeros((len(models), unknowns.max(), unknowns.max()))
    for factor, count, model in zip(factors, unknowns, models):
        factor[:count, :count] = model.factor
    return unknowns, np.array([model.in_time for model in models]), *models[0][1:3], factors


def estimate_channel(
    fft: int,
    layout: Layout,
    cells: np.ndarray,
    sent: np.ndarray,
    spreads: np.ndarray,
    weights: np.ndarray | None = None,
) -> ChannelEstimate:
    """`sent` and `weights` have a row of known cells for each stream, whose paths lie within
    ±`spreads` samples. Weights are at most 1.
    """
    known = len(cells), len(layout.tones)
    weighted, weights = weights is not None, np.ones(known[1], "f4") if weights is None else weights
    if cells.shape[1:] != layout.descrambler.shape or sent.shape != known:
        raise ValueError(f"{cells.shape} cells and {sent.shape} known ones do not fit the layout")
    weights = weights.reshape(known if weighted else (1, -1))
    gains, variances = np.empty_like(cells), np.empty(cells.shape, np.float32)
    figures = np.zeros((len(cells), 6))
    classes: dict[int, list[int]] = {}
    for stream, spread in enumerate(spreads.tolist()):
        classes.setdefault(_spread_class(spread), []).append(stream)
    for spread, streams in classes.items():
        unknowns, *model = _models(fft, spread, layout.patterns)
        fit_channels(
            np.array(streams), cells, layout.row_ends, layout.tones, sent, weights, weighted,
            layout.windows, unknowns, *model, gains, variances, figures,
        )  # fmt: skip
    figures[:, 4] *= -fft / math.tau
    return ChannelEstimate(gains, variances, *figures.T)
