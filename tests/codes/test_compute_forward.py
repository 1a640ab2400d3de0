"""Shaped codewords lie in a lattice, so a relay can decode their sum."""

import dataclasses

import numpy as np
import pytest
from gnuradio import polarlattice as pl


def payloads(code, ends, frames):
    return np.random.default_rng(1).integers(0, 256, (ends, frames, code.k // 8), np.uint8)


@pytest.mark.parametrize("shaping", ["min-energy", "gaussian"])
@pytest.mark.parametrize("shift", [0, 0.5])
def test_the_difference_of_two_codewords_lies_in_the_codes_lattice(shaping, shift):
    code = dataclasses.replace(pl.design(256, 2, fer=0.01, shift=shift), shaping=shaping)
    a, b = map(code.points, payloads(code, 2, 50))
    lattice = pl.lattice_of(code)
    assert lattice.contains(a - b).all()
    assert lattice.contains(a).tolist() == [shaping == "min-energy"] * 50
    assert not lattice.contains(a - np.roll(b, 1, axis=1)).all()


@pytest.mark.parametrize(("ends", "shift"), [(2, 0.5), (2, 0), (3, 0.5)])
def test_the_relay_decodes_the_sum_close_to_the_codes_own_snr(ends, shift):
    code = pl.design(256, 2, fer=0.01, shift=shift)
    data, snr_db = payloads(code, ends, 2000), code.snr_db + 0.3
    sent = sum(map(code.encode, data))
    y = sent + np.random.default_rng(2).normal(0, 10 ** (-snr_db / 20), sent.shape)
    y[0] = np.nan
    total = pl.decode_sum(code, y, snr_db, ends)
    right = (total == sum(map(code.points, data))).all(axis=1)
    assert not right[0] and right.mean() > 0.99
    if ends == 2:
        for own, other in (data, data[::-1]):
            assert np.array_equal(pl.other_data(code, total, own).data[right], other[right])


def test_what_cannot_work_is_refused():
    code = pl.design(256, 2, fer=0.01, shift=0.5)
    with pytest.raises(ValueError, match="min-energy"):
        pl.decode_sum(dataclasses.replace(code, shaping="gaussian"), np.zeros(256), 10)
    with pytest.raises(ValueError, match="transmitters=0"):
        pl.decode_sum(code, np.zeros(256), 10, 0)
    with pytest.raises(ValueError, match=r"\(3, 256\)"):
        pl.other_data(code, np.zeros((2, 256), int), payloads(code, 1, 3)[0])
    with pytest.raises(TypeError, match="not a code"):
        pl.lattice_of(pl.barnes_wall(16))
