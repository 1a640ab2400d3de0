"""Lattices with no power constraint: their algebra, their design and their decoding."""

import itertools
import math
import pickle

import numpy as np
import pytest
from gnuradio import polarlattice as pl
from gnuradio.polarlattice import theory
from gnuradio.polarlattice.simulation import sweep

LATTICES = {
    "line": lambda: pl.design_lattice(64, 0.4, 1e-4),
    "plane": lambda: pl.design_lattice(64, 0.33, 1e-4, partition="Z2"),
    "capacity rule": lambda: pl.design_lattice(64, 0.4, 1e-4, rule="capacity"),
    "list": lambda: pl.design_lattice(64, 0.4, 1e-4, list_size=8),
    "plane list": lambda: pl.design_lattice(64, 0.4, 1e-4, partition="Z2", list_size=4),
    "wide noise": lambda: pl.design_lattice(32, 1000, 1e-4),
    "no level": lambda: pl.design_lattice(16, 0.01),
    "barnes-wall": lambda: pl.barnes_wall(32),
}


@pytest.fixture(params=LATTICES)
def lattice(request):
    return LATTICES[request.param]()


@pytest.fixture
def rng():
    return np.random.default_rng(3)


def polar_matrix(n):
    matrix = np.ones((1, 1), int)
    while len(matrix) < n:
        matrix = np.kron([[1, 0], [1, 1]], matrix)
    return matrix


def test_the_papers_example():
    lattice = pl.design_lattice(n=1024, sigma=0.338, fer=1e-5)
    assert lattice.dimensions == pytest.approx((230, 912), abs=2)
    assert 2.34 < lattice.vnr_db(0.338) <= 2.45
    assert lattice.losses().vnr_db == pytest.approx(lattice.vnr_db())
    assert 0.9e-5 < lattice.error_bound() <= 1e-5
    assert pl.design_lattice(1024, 0.338, 1e-5, construction="fast").dimensions == (230, 912)
    assert pl.design_lattice(1024, 0.338, 1e-5, list_size=8).vnr_db() < 2


def test_construction_d_as_the_paper_writes_it(lattice, rng):
    """Integer sums of each level's rows times its coset leader, plus the bottom lattice."""
    leaders = [[[1]], [[1, 0], [1, 1]]][lattice.partition == "Z2"]
    rows = polar_matrix(lattice.unfrozen.shape[1])
    bottom = np.ones((len(leaders), len(rows)), bool)
    point = 0
    for level, used in enumerate([*lattice.unfrozen, *bottom]):
        leader = np.array(leaders[level % len(leaders)]) << level // len(leaders)
        point = point + np.kron(rng.integers(0, 2, (20, used.sum())) @ rows[used], leader)
        assert lattice.contains(np.kron(rows, leader)).tolist() == used.tolist()
    assert lattice.contains(point).all()


def test_the_generator_gives_the_points_and_the_volume(lattice, rng):
    generator = lattice.generator()
    z = rng.integers(-9, 10, (5, lattice.n))
    assert np.array_equal(lattice.point(z), z @ generator)
    assert np.array_equal(lattice.coordinates(z @ generator), z)
    assert np.linalg.slogdet(generator)[1] / math.log(2) == pytest.approx(lattice.log2_volume)
    assert lattice.log2_volume == lattice.unfrozen.size - sum(lattice.dimensions)
    assert lattice.vnr_db(lattice.sigma_at(1.5)) == pytest.approx(1.5)


@pytest.mark.parametrize("size", [3, 10**7])
def test_integer_combinations_are_points_and_decode_as_such(lattice, rng, size):
    points = lattice.point(rng.integers(-3, 4, (6, lattice.n)))
    mixed = rng.integers(-size, size + 1, (40, 6)) @ points
    assert lattice.contains(mixed).all()
    assert lattice.contains(mixed.astype(float)).all()
    assert not lattice.contains(mixed + 0.5).any()
    noisy = mixed + rng.normal(0, 0.7 * lattice.sigma, mixed.shape)
    assert np.array_equal(lattice.decode(noisy), mixed)
    assert np.array_equal(lattice.decode(noisy[0]), mixed[0])


def test_anything_decodes_to_a_point_and_a_shift_by_a_point_carries_through(lattice, rng):
    y = np.rint(rng.normal(0, 20 * lattice.sigma, (40, lattice.n)) * 2**20) / 2**20
    decoded = lattice.decode(y)
    assert lattice.contains(decoded).all()
    shift = 2**lattice.levels * rng.integers(-3, 4, y.shape)
    if lattice.levels < 10:
        assert np.array_equal(lattice.decode(y + shift * 2**20), decoded + shift * 2**20)


def test_barnes_wall_of_sixteen_dimensions_has_its_4320_neighbours():
    lattice = pl.barnes_wall(16)
    assert lattice.dimensions == (5, 15)
    assert pl.barnes_wall(1024).dimensions == (11, 176, 638, 968, 1023)
    words = (
        np.array(list(itertools.product((0, 1), repeat=5))) @ polar_matrix(16)[lattice.unfrozen[0]]
    )
    octads = [np.flatnonzero(word) for word in words % 2 if word.sum() == 8]
    short = []
    for places, size in [(octads, 1), (list(itertools.combinations(range(16), 2)), 2)]:
        signs = size * np.array(list(itertools.product((-1, 1), repeat=len(places[0]))))
        short += [signs @ np.eye(16, dtype=int)[list(place)] for place in places]
    assert lattice.contains(np.concatenate(short)).sum() == 4320
    assert not lattice.contains(2 * np.eye(16)).any()


def test_a_full_list_finds_the_nearest_point(rng):
    sets = np.zeros((2, 16), bool)
    sets[0, [14, 15]] = sets[1, [7, 11, 13, 14, 15]] = True
    lattice, rows = pl.Lattice(sets, 0.5, list_size=128), polar_matrix(16)
    basis = np.concatenate([rows[sets[0]], 2 * rows[sets[1]]])
    cosets = np.array(list(itertools.product((0, 1), repeat=7))) @ basis
    y = rng.normal(0, 0.8, (60, 16))
    offsets = y[:, None] - cosets
    likelihood = theory.aliased_gaussian(offsets, 0.5, 4).prod(axis=2)
    found = theory.aliased_gaussian(y - lattice.decode(y), 0.5, 4).prod(axis=1)
    assert np.log(likelihood.max(axis=1) / found).max() < 0.3  # the decoder's costs are rounded


@pytest.mark.parametrize("partition", ["Z", "Z2"])
@pytest.mark.parametrize("rule", ["equal-error", "capacity"])
def test_designs_keep_their_bound_at_any_noise(partition, rule, rng):
    for sigma, fer in zip(2 ** rng.uniform(-3.5, 1, 12), 10 ** rng.uniform(-9, -1, 12)):
        lattice = pl.design_lattice(64, sigma, fer, partition, rule=rule)
        assert lattice.error_bound() <= 1.01 * fer, (sigma, fer)


@pytest.mark.parametrize("partition", ["Z", "Z2"])
def test_the_bound_is_tight(partition):
    lattice = pl.design_lattice(256, 0.36, 0.02, partition)
    (point,) = sweep(lattice, [lattice.vnr_db()], errors=200).points
    low, high = point.fer_interval(0.999)
    assert low < lattice.error_bound() < 1.3 * high


def test_a_list_design_is_denser_and_holds_its_error_rate():
    plain, listed = (pl.design_lattice(256, 0.338, 0.01, list_size=size) for size in (1, 8))
    assert listed.vnr_db() < plain.vnr_db() - 0.25
    assert listed.error_bound() > 0.03
    (point,) = sweep(listed, [listed.vnr_db()], errors=10**6, max_frames=4000).points
    assert point.fer_interval()[1] < 0.01


def test_a_lattice_is_an_immutable_value(lattice):
    copy = pickle.loads(pickle.dumps(lattice))
    assert copy == lattice and hash(copy) == hash(lattice)
    assert lattice.fingerprint != pl.barnes_wall(64).fingerprint
    with pytest.raises(ValueError, match="read-only"):
        copy.unfrozen[...] = True
    y = np.full((2, lattice.n), 0.25)
    lattice.decode(y)
    assert y.flags.writeable and (y == 0.25).all()
    assert lattice.decode(y[:0]).shape == lattice.point(np.zeros((0, lattice.n), int)).shape


def test_huge_integers_are_exact_or_refused():
    lattice = pl.barnes_wall(16)
    z = np.zeros(16, np.int64)
    z[15] = 2**61 + 1
    assert lattice.point(z).tolist() == [2**61 + 1] * 16
    assert lattice.contains(lattice.point(z)) is True
    assert np.array_equal(lattice.coordinates(lattice.point(z)), z)
    with pytest.raises(ValueError, match="beyond"):
        lattice.point(np.full(16, 2**59))
    far = lattice.point(z >> 9) + lattice.generator()[7]
    assert np.array_equal(lattice.decode(far), far)
    assert not lattice.contains([math.nan] * 16)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pl.design_lattice(1000, 0.3), "512 or 1024"),
        (lambda: pl.design_lattice(64, 0), "sigma=0"),
        (lambda: pl.design_lattice(64, 0.3, fer=1), "fer=1"),
        (lambda: pl.design_lattice(64, 0.3, partition="E8"), "Z2"),
        (lambda: pl.design_lattice(64, 0.3, construction="best"), "greedy"),
        (lambda: pl.design_lattice(64, 0.3, list_size=4, rule="capacity"), "equal-error"),
        (lambda: pl.design_lattice(1 << 20, 0.3, construction="greedy"), "too much"),
        (lambda: pl.barnes_wall(1 << 18), "131072"),
        (lambda: pl.barnes_wall(8192).generator(), "4096"),
        (lambda: pl.Lattice([[1] * 16, [0] * 16]), "not nested"),
        (lambda: pl.Lattice([[2] * 16]), "booleans"),
        (lambda: pl.barnes_wall(16).point([0.5] * 16), "whole numbers"),
        (lambda: pl.barnes_wall(16).point([0] * 15), r"\(frames, 16\)"),
        (lambda: pl.barnes_wall(16).coordinates([[0] * 16, [1] + [0] * 15]), "vector 1 is not"),
        (lambda: pl.barnes_wall(16).decode([[0] * 16, [math.nan] * 16]), "frame 1"),
        (lambda: pl.barnes_wall(16).decode([1e300] * 16), "frame 0"),
    ],
)
def test_bad_input_is_refused_by_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
