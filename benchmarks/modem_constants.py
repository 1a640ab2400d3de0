"""The measurements behind the single-carrier receiver's constants, and behind its own FFT.

PYTHONPATH=python python3 benchmarks/modem_constants.py
"""

import timeit
from functools import partial

import numpy as np
from gnuradio import polarlattice as pl
from gnuradio.polarlattice import modem
from gnuradio.polarlattice.channel.impairments import Impairments, noise
from gnuradio.polarlattice.kernels.dsp.frequency import strongest_frequency
from gnuradio.polarlattice.modem.ofdm.transform import transform
from gnuradio.polarlattice.modem.single_carrier import acquisition
from gnuradio.polarlattice.modem.single_carrier.detector import Detector
from modem_trials import SPS, traffic
from scipy import fft

SNR_DB, HEADS, HEAD_SAMPLES = -4.0, 3000, 1100


def acquisition_errors() -> None:
    """Every candidate that the search makes is recorded on its way to the coherent test."""
    rng, sent = np.random.default_rng(0), traffic(pl.preset(1024, 2))
    offsets = rng.uniform(-0.05, 0.05, HEADS)
    heads = [
        Impairments(cfo).apply(sent.bursts[i % 60][:HEAD_SAMPLES], SPS, rng)[:HEAD_SAMPLES]
        for i, cfo in enumerate(offsets)
    ]
    demodulate, seen = acquisition._demodulate, []

    def recording(buffer, candidate, end):
        seen.append((candidate, preamble := demodulate(buffer, candidate, end)))
        return preamble

    acquisition._demodulate = recording
    hiss = noise(HEADS * HEAD_SAMPLES, sent.power, SNR_DB, SPS, rng)
    detector = Detector(SPS)
    detector.feed(np.concatenate(heads) + hiss)
    true = [(c, p) for c, p in seen if abs(c.start % HEAD_SAMPLES - 16.5) < 3]
    coarse = np.array(
        [c.cycles_per_symbol - offsets[int(c.start) // HEAD_SAMPLES] for c, _ in true]
    )
    fine = [error + p.found.cycles_per_symbol for error, (_, p) in zip(coarse, true) if p]
    scores = [candidate.score for candidate, _ in true]
    print(f"At {SNR_DB} dB, the search found {len(true)} of {HEADS} preambles.")
    print(f"  First chirp's score: {np.mean(scores):.0f} ± {np.std(scores):.0f}")
    print(f"  Coarse offset's error: {coarse.std():.4f} RMS, {np.abs(coarse).max():.4f} at most")
    print(f"  The coherent test refused {len(true) - len(fine)}.")
    print(f"  Fine offset's error: {2 * np.pi * np.std(fine):.1e} radians a symbol RMS")
    seen.clear()
    for _ in range(10):
        Detector(SPS).feed(noise(len(hiss), 1, 0, SPS, rng))
    passed = sum(preamble is not None for _, preamble in seen)
    print(f"In noise, {len(seen) / (10 * len(hiss)):.1e} candidates a sample:")
    print(f"  the coherent test passed {passed} of {len(seen)}.")
    acquisition._demodulate = demodulate


def own_fft() -> None:
    """A burst needs three such transforms, from inside kernels."""
    for cells, size in ((28, 128), (220, 256)):
        values = np.exp(0.1j * np.arange(cells))
        padded = np.resize(values, size).astype(np.complex64)
        ours, scipys = (
            min(timeit.repeat(call, number=20, repeat=200)) / 20 * 1e6
            for call in (
                lambda values=values: strongest_frequency(values, 0.06, 1e30),
                lambda padded=padded: np.abs(fft.fft(padded)).argmax(),
            )
        )
        print(f"Peak of a {size}-point FFT: the kernel {ours:.1f} µs, scipy {scipys:.1f} µs")


def own_row_fft() -> None:
    """OFDM takes about 40 of these for a packet of 1500 bytes."""
    for size in (64, 256, 512, 2048):
        rows = np.random.default_rng(0).standard_normal((20, 2 * size), "f").view("F")
        out = np.empty_like(rows)
        ours, scipys = (
            min(timeit.repeat(call, number=20, repeat=200)) / 20 / len(rows) * 1e6
            for call in (partial(transform, rows, out=out), partial(fft.fft, rows))
        )
        print(f"A {size}-point FFT, of 20: the kernel {ours:.2f} µs, scipy {scipys:.2f} µs")


if __name__ == "__main__":
    modem.Receiver().warm_up()
    acquisition_errors()
    own_fft()
    own_row_fft()
