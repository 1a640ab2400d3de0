"""A channel for the OFDM tests, by one long FFT. It shares nothing with the package."""

import numpy as np

PADDING = 300


def turning(cycles, count):
    return np.exp(2j * np.pi * cycles * np.arange(count))


def gaussian(rng, *shape):
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] * 0.5**0.5


def through_paths(burst, rng, delays=(0,), gains=(1,), dopplers=None, cfo=0.0, ppm=0.0, lead=100):
    """Each path has a delay in samples, a gain, and a Doppler shift in cycles a sample."""
    size = 1024 * -(-(len(burst) + PADDING) // 1024)
    spectrum, frequencies = np.fft.fft(burst, size), np.fft.fftfreq(size)
    dopplers = np.zeros(len(delays)) if dopplers is None else dopplers
    received = sum(
        gain
        * turning(doppler, size)
        * np.fft.ifft(spectrum * np.exp(-2j * np.pi * frequencies * (lead + delay)))
        for delay, gain, doppler in zip(delays, gains, dopplers)
    )
    if ppm:
        whole, part = np.divmod(np.arange(size) * (1 + 1e-6 * ppm), 1)
        padded = np.pad(received, (16, 16 + size // 1000))
        received = sum(
            padded[whole.astype(int) + 16 + k]
            * np.sinc(k - part)
            * np.cos(np.pi * (k - part) / 32) ** 2
            for k in range(-15, 17)
        )
    return received * turning(cfo, size) * np.exp(2j * np.pi * rng.random())


def random_paths(rng, longest, doppler=0.0):
    """Two to eight paths of unit total power, from anywhere within `longest` samples."""
    count = rng.integers(2, 9)
    gains = gaussian(rng, count) * 10 ** rng.uniform(-1, 0, count)
    return {
        "delays": rng.uniform(0, longest, count),
        "gains": gains / np.linalg.norm(gains),
        "dopplers": doppler * np.cos(rng.uniform(0, np.pi, count)),
    }
