"""The models of front-end faults, against their definitions."""

import numpy as np
import pytest
from gnuradio.polarlattice.channel import front_end

CARRIER = 0.25 * np.exp(2j * np.pi * 100 / 1024 * np.arange(1024))


def level_db(samples, line):
    return 20 * np.log10(np.abs(np.fft.fft(samples)[line]) / 256)


def test_lines_stand_at_their_levels():
    assert level_db(front_end.with_image(CARRIER, -18, 70), -100) == pytest.approx(-18, abs=1e-3)
    toned = front_end.with_tone(CARRIER, -15, -0.25, 70)
    assert level_db(toned, [100, -256]) == pytest.approx([0, -15], abs=1e-3)
    assert level_db(front_end.with_iq_swapped(CARRIER), -100) == pytest.approx(0, abs=1e-3)


def test_impulses_and_dropouts_touch_only_their_samples():
    samples = CARRIER.astype(np.complex64)
    added = front_end.with_impulse(samples, 23, 7, 90, power=4) - samples
    assert np.flatnonzero(added).tolist() == [7]
    assert added[7] == pytest.approx(2j * 10 ** (23 / 20), abs=1e-4)
    assert np.flatnonzero(front_end.with_dropout(samples, 5, 2) != samples).tolist() == [5, 6]


@pytest.mark.filterwarnings("error")
def test_the_amplifier_follows_rapps_formula():
    samples = np.linspace(0, 9, 50) * np.exp(1j)
    expected = samples / (1 + (np.abs(samples) / 2) ** 6) ** (1 / 6)
    assert np.allclose(front_end.rapp_amplifier(samples, 20, 3, power=0.04), expected, atol=1e-6)
    assert np.abs(front_end.rapp_amplifier([1e9], 0, 100, power=1)) == pytest.approx(1)


def test_refusals():
    with pytest.raises(ValueError, match="use 0 to 1023"):
        front_end.with_impulse(CARRIER, 23, 1024)
    with pytest.raises(TypeError, match="one-dimensional"):
        front_end.with_image(np.ones((2, 2)), -18)
