"""The OFDM kernels against plain formulas."""

import numpy as np
import pytest
from gnuradio.polarlattice.kernels.dsp.ofdm import layers as ofdm_layers
from gnuradio.polarlattice.kernels.dsp.ofdm import search as ofdm_search
from gnuradio.polarlattice.kernels.dsp.ofdm import symbols as ofdm_symbols
from gnuradio.polarlattice.modem.ofdm import estimator, grid, layout, numerology, tables
from gnuradio.polarlattice.modem.ofdm import layers as layered
from gnuradio.polarlattice.modem.ofdm.transform import transform
from multipath import gaussian


@pytest.fixture
def rng():
    return np.random.default_rng(4)


def single(values):
    return np.ascontiguousarray(values, np.complex64)


@pytest.mark.parametrize("layers, combs", [(1, 8), (2, 64), (5, 32), (12, 16)])
def test_each_layer_gets_the_mmse_estimate_given_those_before(layers, combs, rng):
    cells, gains = single(gaussian(rng, 3, 2, 210)), single(gaussian(rng, 3, 2, 210))
    variances, group = rng.uniform(0.002, 0.05, cells.shape).astype(np.float32), 1
    variances[:, 1, ::7] = np.inf
    places = rng.permutation(210)[: layers * combs].reshape(layers, combs)
    amplitudes, decided = grid.layer_amplitudes(layers, 4), single(gaussian(rng, layers, 3, combs))
    taps, errors = (
        np.zeros(3 * combs * layers * (layers + 1) // 2, np.complex64),
        np.empty((3, layers)),
    )
    weighed, [stack] = layered.weigh_cells(cells, gains, variances), layered.stacked([places])
    ofdm_layers.factor_combs(*weighed, stack, amplitudes, 0, taps, errors)

    mixer = np.fft.fft(np.diag(amplitudes), axis=0, norm="ortho")
    for i in range(layers):
        estimates, expected_error = np.empty((3, combs), np.complex64), 0
        ofdm_layers.estimate_layer(taps, decided, i, estimates)
        for c in range(combs):
            h, y, noise = (each[group][:, places[:, c]] for each in (gains, cells, variances))
            deviations = np.sqrt(noise + ofdm_layers._LEAST_NOISE * np.abs(h) ** 2)
            b = ((h / deviations)[:, :, None] * mixer).reshape(-1, layers)
            y = (y / deviations).ravel() - b[:, :i] @ decided[:i, group, c]
            covariance = np.linalg.inv(b[:, i:].conj().T @ b[:, i:] + np.eye(layers - i))
            assert estimates[group, c] == pytest.approx(
                (covariance @ b[:, i:].conj().T @ y)[0], abs=2e-3
            )
            expected_error += covariance[0, 0].real / combs
        assert errors[group, i] == pytest.approx(expected_error, rel=1e-3)


@pytest.mark.parametrize("size", [1 << power for power in range(3, 15)])
def test_the_transform_is_the_dft(size, rng):
    rows, out = single(gaussian(rng, 3, size)), np.empty((3, size), np.complex64)
    sent, spectra = rows.copy(), np.fft.fft(rows.astype(complex), norm="ortho")
    assert np.allclose(transform(rows, scale=size**-0.5, out=out), spectra, atol=3e-6)
    assert np.array_equal(rows, sent)
    transform(out, inverse=True, scale=size**-0.5)
    assert np.allclose(out, sent, atol=3e-6)


def test_the_transform_refuses_what_its_kernel_would_overrun():
    rows = np.zeros((4, 128), np.complex64)
    for source, out in ((rows, rows[:2]), (rows[:, :96].copy(), None), (rows[:, :64], None)):
        with pytest.raises(ValueError, match="cannot be transformed"):
            transform(source, out=out)


def test_windows_are_mixed_down_and_lose_their_impulses(rng):
    samples, starts, out = (
        single(gaussian(rng, 500)),
        np.array([3, 301]),
        np.empty((2, 128), np.complex64),
    )
    samples[[10, 50]] = 1e9, 12
    ofdm_symbols.cut_windows(
        samples[None], starts[None], np.array([2.0]), np.array([0.013]), out[None]
    )
    expected = 2 * samples * np.exp(-2j * np.pi * 0.013 * np.arange(500))
    expected[[10, 50]] = 0
    assert np.allclose(out, expected[starts[:, None] + np.arange(128)], atol=1e-5)


def test_the_search_peaks_where_the_plain_metric_does(rng):
    half = gaussian(rng, 2, 128)
    preamble = np.concatenate([np.resize(half[0], 288), np.resize([half[1], -half[1]], 288)])
    samples = 0.5 * gaussian(rng, 3200) + 3
    samples[1600 : 1600 + 576] += preamble * np.exp(0.01j * np.arange(576))
    peaks = np.empty((9, 4))
    assert ofdm_search.find_preambles(single([samples]), 0, 3200, 16, 10, 18, 0.1, peaks) == 1
    first, second = (
        np.corrcoef(samples[at + 128 :][:160], samples[at:][:160])[0, 1] for at in (1600, 1888)
    )
    assert tuple(peaks[0, :2]) == (100, pytest.approx(np.angle(first - second), abs=1e-4))


@pytest.mark.parametrize(("doppler", "most_error"), [(0, 0.035), (0.03, 0.3)])
def test_the_estimator_pays_only_for_the_doppler_there_is(doppler, most_error, rng):
    """The error is over the noise. 100 rows take four windows."""
    shape = layout.layout_of(numerology.Numerology(256, 32), 37, 512)
    rows, delays = np.arange(len(shape.descrambler)), rng.uniform(-7, 7, 9)
    in_time = (
        gaussian(rng, 9) / 3 * np.exp(2j * np.pi * np.outer(rows, doppler * np.cos(np.arange(9))))
    )
    gains = in_time @ np.exp(-2j * np.pi * np.outer(delays, numerology.tone_frequencies(256)))
    cells = 0.03 * gaussian(rng, *gains.shape)
    cells[shape.known_rows(), shape.tones] += gains[shape.known_rows(), shape.tones] * shape.sent
    estimate = estimator.estimate_channel(
        256, shape, single([cells]), shape.sent[None], np.array([7])
    )
    error = np.mean(np.abs(estimate.gains - gains) ** 2) / 0.03**2
    assert error < most_error
    assert estimate.variances.mean() / 0.03**2 == pytest.approx(1 + error, abs=0.12)


def test_tables_are_kept_within_their_bytes():
    made = []
    table = tables.cached_tables(250)(lambda size: (made.append(size), (np.zeros(size, np.uint8),)))
    for size in (100, 101, 100, 102, 100, 101, 999, 999, 100):
        table(size)
    assert made == [100, 101, 102, 101, 999, 999]
