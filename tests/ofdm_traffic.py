"""Bursts and noise for the OFDM tests."""

import functools

import numpy as np
from gnuradio.polarlattice import modem
from multipath import gaussian

OFDM = modem.Ofdm()


def content(size, sequence):
    return np.random.default_rng(sequence).bytes(size)


@functools.cache
def sent(code, size=1500, sequence=0, waveform=OFDM):
    return modem.Transmitter(code, waveform=waveform).burst(content(size, sequence), sequence)


def noisy(samples, snr_db, rng):
    deviation = modem.DEFAULT_RMS / np.sqrt(OFDM.bandwidth) * 10 ** (-snr_db / 20)
    return samples + deviation * gaussian(rng, len(samples))


def delivered(stream, waveform=OFDM):
    """The sequence numbers of the good packets, each checked against what was sent."""
    packets = modem.Receiver(waveform=waveform).feed(stream)
    assert all(p.payload == content(len(p.payload), p.sequence) for p in packets)
    return [packet.sequence for packet in packets]
