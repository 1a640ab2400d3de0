"""A signal that is narrower than its stream, or off its centre."""

import numpy as np
import pytest
from gnuradio import polarlattice as pl
from gnuradio.polarlattice.modem.band import Band, DownConverter, up_convert
from gnuradio.polarlattice.modem.listener import Listener

WAVEFORMS = [pl.modem.SingleCarrier(), pl.modem.Ofdm(tilt_db=0)]
each_waveform = pytest.mark.parametrize("waveform", WAVEFORMS, ids=lambda waveform: waveform.name)


def db(samples):
    return 10 * np.log10(np.mean(np.abs(samples) ** 2))


def tone(hertz, band, count=60_000):
    return np.exp(2j * np.pi * hertz / band.sample_rate * np.arange(count)).astype(np.complex64)


def noise(rng, count):
    return rng.standard_normal(2 * count).view(complex) / np.sqrt(2)


def heard(samples, band, waveforms=WAVEFORMS):
    listener = Listener(waveforms, band)
    return listener.feed(samples.astype(np.complex64)) + listener.end()


@each_waveform
@pytest.mark.parametrize("band", [Band(2.4e6, 500e3, 200e3), Band(1e7, 312_345.6, -3.1e6)])
def test_a_tone_in_the_band_is_exact_and_one_beside_it_is_gone(waveform, band):
    modem_rate = band.symbol_rate * waveform.sps
    width = waveform.bandwidth * modem_rate
    for share in (-0.5, 0.13, 0.5):
        out = DownConverter(band, waveform).feed(tone(band.offset_hz + share * width, band))
        expected = np.exp(2j * np.pi * share * width / modem_rate * np.arange(len(out)))
        assert db((out - expected)[200:]) < -60
    for share in (-0.61, 0.61, 0.9, -1.4):
        out = DownConverter(band, waveform).feed(tone(band.offset_hz + share * width, band))
        assert db(out[200:]) < -65


def test_the_output_does_not_depend_on_how_the_stream_is_cut():
    rng, band = np.random.default_rng(0), Band(2.4e6, 433e3, -123e3)
    samples = noise(rng, 20_000).astype(np.complex64)
    samples[5000] = np.nan
    whole, cut = (DownConverter(band, WAVEFORMS[0]) for _ in range(2))
    pieces = np.split(samples, np.sort([0, 1, 2, *rng.integers(0, len(samples), 60)]))
    assert np.allclose(np.concatenate([*map(cut.feed, pieces)]), whole.feed(samples), atol=1e-5)


@each_waveform
def test_a_neighbour_30_db_stronger_costs_nothing(waveform):
    rng, band = np.random.default_rng(1), Band(2.4e6, 400e3, -300e3)
    payloads = [rng.bytes(1500) for _ in range(4)]
    bursts = pl.modem.Transmitter(pl.preset(1024, 3), waveform=waveform).bursts(payloads)
    signal = np.concatenate([up_convert(burst, band, waveform) for burst in bursts])
    power, width = 10 ** (db(signal) / 10), waveform.bandwidth * waveform.sps * band.symbol_rate
    share = waveform.noise_bandwidth * waveform.sps * band.symbol_rate / band.sample_rate
    alone = signal + noise(rng, len(signal)) * np.sqrt(power / share / 10**2.2)
    from_centre = np.fft.fftfreq(len(signal), 1 / band.sample_rate) - band.offset_hz
    beside = (0.6 * width < from_centre) & (from_centre < 1.6 * width)
    neighbour = np.fft.ifft(noise(rng, len(signal)) * beside)
    neighbour *= 10 ** ((db(signal) + 30 - db(neighbour)) / 20)
    quiet, crowded = heard(alone, band), heard(alone + neighbour, band)
    assert [packet.payload for packet in crowded] == payloads
    assert [p.snr_db for p in crowded] == pytest.approx([p.snr_db for p in quiet], abs=0.05)
    assert np.mean([packet.snr_db for packet in crowded]) == pytest.approx(22, abs=0.8)
    assert np.diff([p.start_sample for p in crowded]) == pytest.approx(len(signal) / 4, abs=30)


@each_waveform
@pytest.mark.parametrize("band", [Band(1e6, 700e3), Band(1e6, None, 50e3), Band(8e6, 123e3, 1e6)])
def test_a_burst_stays_in_its_band_and_decodes_at_rate_4(waveform, band):
    burst = pl.modem.Transmitter(pl.preset(1024, 4), waveform=waveform).burst(bytes(range(256)) * 4)
    sent = up_convert(burst, band, waveform)
    assert sent.dtype == np.complex64 and np.abs(sent.view(np.float32)).max() <= 1
    width = waveform.bandwidth * waveform.sps * band.symbols_per_second(waveform)
    from_centre = np.fft.fftfreq(len(sent), 1 / band.sample_rate) - band.offset_hz
    energy = np.abs(np.fft.fft(sent)) ** 2
    assert energy[np.abs(from_centre) > 0.61 * width].sum() < 3e-4 * energy.sum()
    [packet] = heard(sent, band)
    assert packet.crc_ok and packet.waveform == waveform.name and packet.snr_db > 33
