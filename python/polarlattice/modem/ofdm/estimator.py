"""The channel of every cell, from the known ones, with no word of its delay spread or Doppler.

It is a basis expansion: Slepian sequences across the tones, for the delays that the preamble
showed (as Zemen and Mecklenbräuker use them in time), times Legendre polynomials across the
symbols. The least-squares fit goes order by order, and keeps the polynomials that explain more than
noise would. So a static channel pays for one, and one with Doppler for as many as it needs.

It holds for paths within the prefix, and for Doppler up to about 4% of the tone spacing.
"""

import math
from typing import NamedTuple

import numpy as np

from ...kernels.dsp.ofdm.estimator import ORDERS, fit_channel
from .layout import Layout
from .numerology import PILOT_SPACING, tone_frequencies
from .tables import cached_tables

_WEAKEST_PRIOR = 1e-6
_MAX_UNKNOWNS = 1400
_RIDGE = 1e-6


class ChannelEstimate(NamedTuple):
    gains: np.ndarray  # (rows, tones)
    noises: np.ndarray  # for each row, with the estimate's own error
    snr: float  # the mean signal over the mean noise, without that error
    radians_per_row: float
    drift_per_row: float  # in samples of delay


class _DelayBasis(NamedTuple):
    shapes: np.ndarray  # (ranks, tones), orthonormal and real
    priors: np.ndarray


class _Model(NamedTuple):
    in_time: np.ndarray
    in_frequency: np.ndarray
    priors: np.ndarray
    factor: np.ndarray  # Cholesky's, of the normal equations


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


@cached_tables(24 << 20)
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


def estimate_channel(
    fft: int, layout: Layout, cells: np.ndarray, sent: np.ndarray, spread: float
) -> ChannelEstimate:
    """`sent` has the known cells' values, and the paths lie within ±`spread` samples."""
    gains, noises = np.empty_like(cells), np.empty(len(cells), np.float32)
    windows, spread = layout.windows, _spread_class(spread)
    radians = signals = residuals = turns = growths = 0.0
    for first, end, used, row_ends, pattern in windows:
        model = _model(fft, spread, *pattern)
        kept = gains[first:used].copy() if used else None
        signal, noise, error, turn, growth = fit_channel(
            cells[first:end], row_ends, layout.tones, sent, radians, *model, gains[first:end]
        )
        noises[used:end] = noise * (1 + error)
        if kept is not None:
            gains[first:used] = kept
        radians += (turn - radians) / 2  # half way, as fading makes each window's turn noisy
        signals, residuals = signals + signal, residuals + noise
        turns, growths = turns + turn, growths + growth
    drift = -growths / len(windows) * fft / math.tau
    return ChannelEstimate(gains, noises, signals / residuals + 1e-6, turns / len(windows), drift)
