"""The theory against the paper's section V, closed forms, and direct numerical integration."""

import math

import numpy as np
import pytest
from gnuradio.polarlattice import theory


def test_capacities_of_the_papers_example():
    assert theory.mod_capacity(0.338) == pytest.approx(0.0160, abs=5e-5)
    assert theory.partition_capacity(0.338) == pytest.approx(0.5145, abs=5e-5)
    assert theory.partition_capacity(0.338, level=2) == pytest.approx(0.9873, abs=5e-5)


def test_losses_of_the_papers_example_add_up_to_the_vnr():
    losses = theory.losses(0.338, [0.23, 0.9])
    assert losses.epsilon3 == pytest.approx(0.3719, abs=2e-4)
    assert losses.vnr_db == pytest.approx(2.34, abs=0.01)
    for sigma in (0.1, 0.338, 2.0):
        direct = theory.vnr_db(2 - 1.13, 1, sigma)
        assert theory.losses(sigma, [0.23, 0.9]).vnr_db == pytest.approx(direct)
        direct = theory.vnr_db(3 - 1.8, 2, sigma)
        assert theory.losses(sigma, [0.2, 0.7, 0.9], dimension=2).vnr_db == pytest.approx(direct)


def test_two_levels_of_the_plane_carry_what_two_lines_do():
    plane = [theory.partition_capacity(0.338, level, dimension=2) for level in (1, 2)]
    assert plane[0] < plane[1]
    assert sum(plane) == pytest.approx(2 * theory.partition_capacity(0.338))


@pytest.mark.parametrize("sigma", [0.05, 0.3, 0.79, 0.81, 1.5])
def test_aliased_gaussian_and_flatness_follow_their_definitions(sigma):
    x = np.linspace(-3, 3, 601)
    copies = np.exp(-((x[:, None] - 2 * np.arange(-40, 41)) ** 2) / (2 * sigma**2))
    density = copies.sum(axis=1) / math.sqrt(2 * math.pi * sigma**2)
    assert theory.aliased_gaussian(x, sigma, 2) == pytest.approx(density)
    flatness = theory.flatness_factor(sigma, 2)
    assert flatness == pytest.approx(np.abs(2 * density - 1).max())
    assert theory.mod_capacity(sigma, 2) <= math.log2(1 + flatness)


@pytest.mark.parametrize(
    ("sigma_s", "snr_db", "shift"),
    [(3, 15, 0), (3, -5, 0.5), (3, 30, 0), (0.3, 0, 0.5), (0.5, -25, 0), (0.5, -40, 0.5)],
)
def test_level_capacities_match_the_chain_rule_integrated_directly(sigma_s, snr_db, shift):
    points, prior = theory.discrete_gaussian(sigma_s, shift)
    sigma = theory.sigma_for_snr(sigma_s, snr_db, shift)
    y, step = np.linspace(points[0] - 9 * sigma, points[-1] + 9 * sigma, 8001, retstep=True)
    joint = prior * np.exp(-((y[:, None] - points) ** 2) / (2 * sigma**2))
    joint *= step / math.sqrt(2 * math.pi * sigma**2)
    information = [0.0]
    for level in range(1, 6):
        labels = np.floor(points)[:, None] % 2**level == np.arange(2**level)
        cosets = joint @ labels
        apart = cosets.sum(axis=0) * cosets.sum(axis=1, keepdims=True)
        information.append((cosets * np.log2((cosets + 1e-300) / (apart + 1e-300))).sum())
    ours = theory.level_capacities(sigma_s, snr_db, 5, shift)
    assert ours == pytest.approx(np.diff(information), abs=1e-6)


def test_five_levels_reach_capacity_and_a_clean_channel_gives_the_entropy():
    for snr_db in (-5, 5, 15):
        total = theory.level_capacities(3, snr_db).sum()
        assert total == pytest.approx(theory.capacity(snr_db), abs=1e-3)
    entropy = math.log2(3 * math.sqrt(2 * math.pi * math.e))
    for snr_db in (60, 120, 200):
        assert theory.level_capacities(3, snr_db, 8).sum() == pytest.approx(entropy)


def test_limits_of_the_power_constrained_channel():
    rates = np.array([0.5, 1, 2, 3])
    assert theory.shannon_snr_db(rates) == pytest.approx([0, 4.77, 11.76, 17.99], abs=0.005)
    assert theory.capacity(theory.shannon_snr_db(rates)) == pytest.approx(rates)
    snr_db = theory.normal_approximation_snr_db(1024, rates, 1e-3)
    assert snr_db == pytest.approx([0.95, 5.49, 12.36, 18.57], abs=0.01)
    assert theory.normal_approximation_rate(1024, snr_db, 1e-3) == pytest.approx(rates)
    assert isinstance(theory.normal_approximation_snr_db(16, 0.5, 1e-3), float)


def test_lattice_limit_is_near_the_sphere_bound():
    from scipy.special import chdtri

    n = 1024
    radius = math.sqrt(chdtri(n, 1e-5))
    log_volume = n * math.log(radius * math.sqrt(math.pi)) - math.lgamma(n / 2 + 1)
    sphere_db = theory.vnr_db(log_volume / math.log(2), n, 1.0)
    assert theory.lattice_limit_db(n, 1e-5) == pytest.approx(sphere_db, abs=0.04)


def test_union_bound_adds_the_used_bits_and_the_bottom_level():
    assert theory.rounding_error(1024, 0.0845) == pytest.approx(1e-5 / 3, rel=0.02)
    bound = theory.union_bound([[0.4, 1e-4], [2e-4, 3e-4]], [[0, 1], [1, 1]], 0.6)
    assert bound == pytest.approx(6e-4 + 2 * math.erfc(2 / 0.6 / math.sqrt(2)))


@pytest.mark.parametrize(
    ("function", "arguments", "name"),
    [
        (theory.mod_capacity, (0,), "sigma"),
        (theory.flatness_factor, (math.nan,), "sigma"),
        (theory.partition_capacity, (0.3, 1, 3), "dimension"),
        (theory.discrete_gaussian, (1e12,), "sigma_s"),
        (theory.shannon_snr_db, (-1,), "rate"),
        (theory.lattice_limit_db, (1024, 1), "fer"),
        (theory.normal_approximation_rate, (0, 3, 1e-3), "n"),
    ],
)
def test_bad_arguments_are_named(function, arguments, name):
    with pytest.raises(ValueError, match=f"^{name}="):
        function(*arguments)
