"""Bounds on bit channels, against closed forms, simulation and outside figures."""

import numpy as np
import pytest
import twins
from gnuradio.polarlattice.codes.engine.multistage import MultistageDecoder
from gnuradio.polarlattice.construction import sets
from gnuradio.polarlattice.construction.channels import Channel, partition_channel, prior_channel
from gnuradio.polarlattice.construction.merging import bit_channels
from gnuradio.polarlattice.construction.metrics import demapper
from gnuradio.polarlattice.construction.noise import Constellation, scaled_noise
from gnuradio.polarlattice.theory import discrete_gaussian

ORIGIN = Constellation(np.zeros(1), np.ones(1))


def test_erasure_channel_polarises_by_its_closed_form():
    erasure = np.array([0.4])
    for _ in range(8):
        erasure = np.stack([2 * erasure - erasure**2, erasure**2], axis=1).ravel()
    bounds = bit_channels(Channel(np.array([0.4, 0.6]), np.array([0.5, 0.0])), 256)
    assert bounds.error == pytest.approx(erasure / 2, abs=1e-6)
    assert bounds.bhattacharyya == pytest.approx(erasure, abs=1e-6)


@pytest.mark.parametrize(("sigma", "capacity"), [(0.338, 0.5145), (0.169, 0.9873)])
def test_merging_degrades_and_loses_little(sigma, capacity):
    """The capacities are those of the paper's section V-A."""
    kept = 1 - bit_channels(partition_channel(sigma), 1024).entropy.mean()
    assert capacity - 0.002 < kept < capacity + 1e-4


def test_priors_share_out_the_entropy_of_the_discrete_gaussian():
    weights = discrete_gaussian(3.0, 0.5)[1]
    total = sum(
        bit_channels(prior_channel(3.0, 0.5, level), 64).entropy.mean() for level in range(6)
    )
    assert total == pytest.approx(-(weights * np.log2(weights)).sum(), abs=0.003)


def test_both_bounds_match_a_genie_aided_decoder():
    noise = np.random.default_rng(0).normal(0, 0.33, (20000, 32))

    def genie(llr, f):
        wrong = []
        twins.sc(llr, lambda _, r: wrong.append(np.mean((r < 0) + (r == 0) / 2)) or 0 * r, f)
        return np.array(wrong)

    exact = bit_channels(partition_channel(0.33), 32).error
    rounded = scaled_noise(ORIGIN, 0.33, 1).bit_errors(0, demapper(0.33), np.ones(32, bool), 1e-12)
    for bound, seen in (
        (exact, genie(twins.partition_llr(noise, 0.33), twins.exact_f)),
        (rounded, genie(demapper(0.33).llr(noise), twins.min_sum_f)),
    ):
        spread = 4 * np.sqrt(bound / len(noise)) + 1e-4
        assert (seen < bound + spread).all()
        assert (seen > bound - spread)[bound < 0.1].all()
    assert (rounded > 0.97 * exact).all()


def test_sets_are_nested_even_when_bounds_are_not():
    errors = 10 ** np.random.default_rng(1).uniform(-9, 0, (4, 256))
    chosen = sets.reliable_bits(errors, 1e-3)
    assert chosen[0].any()
    assert not (chosen[:-1] & ~chosen[1:]).any()
    assert errors[chosen].sum() <= 1e-3


def gaussian_approximation(n, sigma):
    """Mean ratios of the bit channels, by the phi function of Chung, Richardson and Urbanke."""
    grid = np.geomspace(1e-3, 1e5, 20000)
    large = 0.5 * np.log(np.pi / grid) - grid / 4 + np.log(np.abs(1 - 10 / (7 * grid)))
    log_phi = np.minimum.accumulate(np.where(grid < 10, 0.0218 - 0.4527 * grid**0.86, large))
    mean = np.array([2 / sigma**2])
    while mean.size < n:
        log = np.minimum(np.interp(mean, grid, log_phi), 0)
        worse = np.interp(-log - np.log(2 - np.exp(log)), -log_phi, grid)
        mean = np.stack([worse, 2 * mean], axis=1).ravel()
    return mean


@pytest.mark.parametrize(
    ("ebn0_db", "reference", "frames"),
    [(1.5, 0.244, 1024), (2.0, 1.87e-2, 5120), (2.5, 7e-4, 16384)],
)
def test_one_level_follows_the_aff3ct_reference_curve(ebn0_db, reference, frames):
    """BPSK, N = 4096, K = 2048, Gaussian-approximation sets for sigma = 0.794, SC."""
    free = np.zeros((1, 4096), bool)
    free[0, np.argsort(gaussian_approximation(4096, 0.794))[2048:]] = True
    decoder, random = MultistageDecoder(free, 0.2, shift=0.5), np.random.default_rng(2)
    x = random.integers(0, 2, (1024, 4096), np.uint8) * free
    for stage in range(12):
        pairs = x.reshape(1024, -1, 2, 1 << stage)
        pairs[:, :, 0] ^= pairs[:, :, 1]
    errors = 0
    for _ in range(frames // 1024):
        y = twins.add_noise(np.float32(0.5) - x, ebn0_db, random)
        z = np.float32(0.2) * y
        errors += (np.rint(z - decoder.noise(z) - 0.5).astype(np.int8) & 1 != x).any(axis=1).sum()
    expected = reference * frames
    assert abs(errors - expected) < 3 * np.sqrt(expected) + 0.15 * expected
