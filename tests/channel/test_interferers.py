"""Interferers and the ADC, against their definitions."""

import numpy as np
import pytest
from gnuradio.polarlattice.channel import Bursts, Carrier, Channel, Replay, front_end

RAMP = np.arange(1, 5001) * np.exp(1j * np.arange(5000))


def alone(interference, count=400_000, sir_db=0, **settings):
    channel = Channel(interference=interference, sir_db=sir_db, signal_power=1, **settings)
    return channel.feed(np.zeros(count))


def runs(samples):
    return np.flatnonzero(np.diff(samples != 0, prepend=False, append=False)).reshape(-1, 2)


def test_a_carrier_is_one_line_at_its_level_over_the_measured_bursts():
    sent = np.full(40_000, 3)
    added = Channel(interference="carrier:frequency=-0.1234", sir_db=-10).apply(sent) - sent
    steps = added[1:] * added[:-1].conj()
    assert steps == pytest.approx(90 * np.exp(-2j * np.pi * 0.1234), rel=1e-4)


def test_wide_bursts_have_their_length_duty_and_power():
    samples = alone("bursts:length=40,duty=0.1", sir_db=-10)
    assert np.median(np.diff(runs(samples))) == 40
    assert np.mean(samples != 0) == pytest.approx(0.1, rel=0.08)
    assert np.mean(np.abs(samples[samples != 0]) ** 2) == pytest.approx(10, rel=0.02)


def test_narrow_bursts_hop_over_the_band_unless_they_have_a_frequency():
    def shares(interferer):
        samples = alone(interferer)
        firsts = [first for first, end in runs(samples) if end - first == 2000]
        powers = np.abs(np.fft.fft([samples[first : first + 2000] for first in firsts])) ** 2
        below = np.cumsum(np.fft.fftshift(powers, 1), axis=1) / powers.sum(axis=1)[:, None]
        return [np.sum(below < share, axis=1) / 2000 - 0.5 for share in (0.1, 0.5, 0.9)]

    low, middle, high = shares("hopping")
    assert np.mean(high - low) == pytest.approx(0.04, rel=0.05)
    assert -0.39 < middle.min() < -0.3 and 0.3 < middle.max() < 0.39
    assert shares(Bursts(2000, 0.5, 0.05, frequency=0.2))[1] == pytest.approx(0.2, abs=0.012)


def test_a_fresh_seed_meets_bursts_as_often_as_a_long_stream_does():
    firsts = [alone(Bursts(5000, 0.3), 1, seed=seed)[0] for seed in range(400)]
    assert np.mean(np.array(firsts) != 0) == pytest.approx(0.3, abs=0.06)


def test_a_recording_loops_from_a_place_that_the_seed_draws():
    scaled, places = 0.1 * RAMP / np.sqrt(np.mean(np.abs(RAMP) ** 2)), set()
    for seed in range(3):
        samples = alone(Replay(RAMP), 20_000, sir_db=20, seed=seed)
        places.add(place := np.argmin(np.abs(scaled - samples[0])))
        assert samples == pytest.approx(np.resize(np.roll(scaled, -place), 20_000), rel=1e-5)
    assert len(places) == 3


def test_an_interferer_comes_from_its_own_direction():
    rows = alone(Carrier(angle_deg=30), 100, antennas=3, profile="rayleigh")
    assert rows / rows[0] == pytest.approx(np.repeat([[1], [1j], [-1]], 100, 1), abs=1e-5)
    drawn = np.array([alone("carrier", 1, antennas=2, seed=seed)[:, 0] for seed in range(30)])
    steps = np.angle(drawn[:, 1] / drawn[:, 0])
    assert np.abs(steps).min() > 1 and np.ptp(steps) > 4  # a steady signal's is 0
    rows = alone(Replay([RAMP, 2j * RAMP]), 100, antennas=2)
    assert rows[1] == pytest.approx(2j * rows[0])


@pytest.mark.parametrize("interference", ["carrier", "hopping", "bursts", Replay(RAMP)])
def test_cuts_change_no_bit(interference):
    rng = np.random.default_rng(0)
    sent = rng.standard_normal(50_000)

    def through(pieces):
        channel = Channel("EVA", 5e6, 300, 20, antennas=2, interference=interference, clip_db=3)
        return np.hstack([*map(channel.feed, pieces), channel.flush()])

    cuts = np.sort(rng.integers(0, len(sent), 100))
    assert np.array_equal(through([sent]), through(np.split(sent, cuts)))


def test_the_adc_clips_signal_noise_and_interference_together():
    settings = {"snr_db": 3, "interference": "bursts", "sir_db": -10}
    sent = np.full(20_000, 2)
    whole = Channel(**settings).apply(sent)
    clipped = Channel(**settings, clip_db=20 * np.log10(1.5)).apply(sent)
    assert clipped.view(np.float32) == pytest.approx(np.clip(whole.view(np.float32), -3, 3), 1e-5)
    assert clipped == pytest.approx(front_end.clipping_adc(whole, 0, power=9), rel=1e-5)


@pytest.mark.parametrize(
    ("interference", "message"),
    [
        ("radar", "use none, carrier, hopping, bursts"),
        ("carrier:0.1", "NAME=NUMBER; carrier has angle_deg, frequency"),
        ("carrier:frequency=200e3", "-0.5 to 0.5"),
        ("bursts:duty=0", "duty=0 is out of range"),
        ("bursts:length=1e12", "1 to 1048576"),
        ("bursts:length=inf", "not an integer"),
        (np.ones(3), "Replay"),
        (Replay([RAMP, RAMP]), "has 2 antennas, not 3"),
    ],
)
def test_a_bad_interferer_is_named(interference, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Channel(interference=interference, antennas=3)


@pytest.mark.parametrize("samples", [[], [0, 0], [1, np.nan]])
def test_a_recording_of_nothing_is_refused(samples):
    with pytest.raises(ValueError, match="empty, silent or not finite"):
        Replay(samples)
