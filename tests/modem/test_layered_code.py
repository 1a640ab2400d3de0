"""`Layers` on arrays."""

import dataclasses
import pickle

import numpy as np
import pytest
from gnuradio import polarlattice as pl
from multipath import gaussian

CODE = pl.preset(256, 1)
# 3GPP TS 36.104, table B.2-3.
EVA_NS = np.array([0, 30, 150, 310, 370, 710, 1090, 1730, 2510])
EVA_DB = np.array([0, -1.5, -1.4, -3.6, -0.6, -9.1, -7, -12, -16.9])


def random_data(layers, groups, seed=0):
    shape = groups * layers.count, layers.code.k // 8
    return np.random.default_rng(seed).integers(0, 256, shape, np.uint8)


def test_the_cells_never_change():
    """The page of formats has a whole encoder, which the tests of the manual run."""
    layers = pl.Layers(pl.preset(1024, 2))
    cells = layers.encode(bytes(range(256)) * 6)
    assert cells.shape == (1, 3072) and cells.dtype == np.complex64
    strongest = np.argsort(np.abs(cells[0]))[-8:]
    assert strongest.tolist() == [2369, 1449, 1673, 1295, 123, 1671, 1704, 106]
    values = [-0.3682 + 0.3318j, -1.0993 - 1.6673j, -0.2926 + 1.1691j, -0.1480 + 0.5578j]
    assert np.allclose(cells[0, [0, 1, 1000, 3071]], values, atol=1e-4)


@pytest.mark.parametrize("count, tilt_db", [(1, 0), (2, 4), (5, 12), (12, 4)])
@pytest.mark.parametrize("n", [256, 16384])
def test_data_comes_back_at_unit_power(n, count, tilt_db):
    layers = pl.Layers(pl.preset(n, 1.5), count, tilt_db)
    data = random_data(layers, 40 if n == 256 else 2)
    data[:count] = 0
    cells = layers.encode(data)
    assert np.mean(np.abs(cells) ** 2) == pytest.approx(1, abs=0.03)
    for variance in 0, 1e-3:
        out = layers.decode(cells, noise_variance=variance)
        assert np.array_equal(out.data, data) and out.ok.shape == (len(data),) and out.ok.all()


@pytest.mark.parametrize("code", [{"n": 16}, {"n": 64, "shaping": "gaussian"}])
def test_a_designed_code_has_no_verdicts(code):
    layers = pl.Layers(pl.design(rate=1, fer=0.01, **code), 3)
    data = random_data(layers, 5)
    out = layers.decode(layers.encode(data), 1e-3)
    assert np.array_equal(out.data, data) and out.ok is None


@pytest.mark.parametrize("tones", [48, 600])
def test_it_survives_fading_and_says_which_codewords_did_not(tones):
    layers, rng, groups = pl.Layers(pl.preset(1024, 2)), np.random.default_rng(tones), 150
    powers = 10 ** (EVA_DB / 10)
    frequencies = (np.arange(layers.group_cells) % tones / tones - 0.5) * 4e6
    paths = gaussian(rng, groups, len(powers)) * np.sqrt(powers / powers.sum())
    h = paths @ np.exp(-2e-9j * np.pi * np.outer(EVA_NS, frequencies))
    data, n0 = random_data(layers, groups), 10**-2.1
    y = h * layers.encode(data) + gaussian(rng, *h.shape) * n0**0.5
    out = layers.decode(y / h, noise_variance=n0 / abs(h) ** 2)
    right = (out.data == data).all(axis=1)
    assert 0 < np.sum(~right.reshape(groups, -1).all(axis=1)) <= 0.12 * groups
    assert right[out.ok].all() and np.sum(right & ~out.ok) <= 3  # guesses behind a lost layer


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e30, 0])
def test_a_cell_of_infinite_variance_is_erased_whatever_it_holds(value):
    layers = pl.Layers(CODE)
    data = random_data(layers, 3)
    cells, variances = layers.encode(data), np.full((3, layers.group_cells), 1e-3)
    cells[:, 100:220], variances[:, 100:220] = value, np.inf
    assert np.array_equal(layers.decode(cells, variances).data, data)


@pytest.mark.parametrize(
    "cell, variance", [(np.nan, 0.01), (1, np.nan), (1e300, 0), (1e5, 0), (1, np.inf), (0, 1e300)]
)
def test_a_ruined_group_spoils_no_other(cell, variance):
    layers = pl.Layers(CODE, 4)
    data = random_data(layers, 3)
    cells, variances = layers.encode(data).astype(complex), np.array([[0.01], [variance], [0.01]])
    cells[1] = cell
    out = layers.decode(cells, variances)
    assert out.ok.tolist() == [True] * 4 + [False] * 4 + [True] * 4
    assert np.array_equal(out.data[out.ok], data[out.ok])


def test_it_is_a_value():
    layers = pl.Layers(CODE, np.int64(6), 4)
    assert {layers, pickle.loads(pickle.dumps(layers))} == {pl.Layers(CODE)} != {pl.Layers(CODE, 5)}
    with pytest.raises(dataclasses.FrozenInstanceError):
        layers.count = 2


def test_no_groups_give_none():
    layers = pl.Layers(CODE)
    out = layers.decode(layers.encode(b""), 0.1)
    assert out.data.shape == (0, 32) and out.ok.shape == (0,)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda _: pl.Layers(1024), "is not a code"),
        (lambda _: pl.Layers(CODE, 13), "count=13 .* 1 to 12"),
        (lambda _: pl.Layers(CODE, 6, -1), "tilt_db=-1"),
        (lambda layers: layers.encode(bytes(64)), "2 codewords are not whole groups of 6"),
        (lambda layers: layers.encode(np.zeros((6, 31), int)), r"shape \(6, 31\)"),
        (lambda layers: layers.decode(np.zeros(768), 1), "pass complex"),
        (lambda layers: layers.decode(np.zeros(700, complex), 1), r"pass \(groups, 768\)"),
        (lambda layers: layers.decode(np.zeros(768, complex), -1), "negative"),
        (lambda layers: layers.decode(np.zeros(768, complex), 1j), "pass real"),
        (lambda layers: layers.decode(np.zeros(768, complex), [1, 2]), r"has shape \(2,\)"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(pl.Layers(CODE))
