"""The amplifier back-off that each rate needs, on Rapp's model: 1500 bytes, n = 1024, AWGN.

    PYTHONPATH=python python3 benchmarks/modem_back_off.py [--smoothness 2] [--packets 200]

First it finds the SNR at which a linear amplifier loses 1% of packets at most. Then it gives 1 dB
more, and finds the least back-off that does as well. SNR counts the power after the amplifier.
"""

import argparse
import math
from collections.abc import Callable

import numpy as np
from gnuradio import polarlattice as pl
from gnuradio.polarlattice import modem
from gnuradio.polarlattice.channel import front_end
from scipy import fft

RATES = (0.5, 1, 2, 3, 4)
WAVEFORMS = (modem.SingleCarrier(), modem.Ofdm(tilt_db=0))
ALLOWANCE_DB, SNR_STEP_DB, BACK_OFF_STEP_DB = 1.0, 0.25, 0.5
_OVERSAMPLING, _STREAM_BURSTS = 4, 20


def amplified(
    samples: np.ndarray, bandwidth: float, back_off_db: float, smoothness: float
) -> tuple[np.ndarray, float]:
    """The output at the input's sample rate, and the stronger adjacent channel's power in dBc.

    The amplifier runs oversampled, so that its spectral regrowth does not alias into the band.
    """
    size = fft.next_fast_len(len(samples))
    bins = (fft.fftfreq(size) * size).round().astype(int)
    wide = np.zeros(_OVERSAMPLING * size, np.complex64)
    wide[bins] = fft.fft(samples, size)
    wide = fft.fft(front_end.rapp_amplifier(fft.ifft(wide), back_off_db, smoothness))
    channels = np.rint(fft.fftfreq(len(wide), 1 / _OVERSAMPLING) / bandwidth)
    below, own, above = (np.sum(np.abs(wide[channels == i]) ** 2) for i in (-1, 0, 1))
    return fft.ifft(wide[bins]), 10 * math.log10(max(below, above) / own)


def losses(samples: np.ndarray, waveform: modem.Waveform, snr_db: float, packets: int) -> int:
    """It stops as soon as they pass 1%."""
    rng, lost = np.random.default_rng(1), 0
    variance = np.mean(np.abs(samples) ** 2) / waveform.noise_bandwidth / 10 ** (snr_db / 10)
    for _ in range(packets // _STREAM_BURSTS):
        noise = rng.standard_normal(2 * len(samples), np.float32).view(np.complex64)
        receiver = modem.Receiver(waveform=waveform)
        good = receiver.feed(samples + noise * math.sqrt(variance / 2)) + receiver.flush()
        lost += _STREAM_BURSTS - len(good)
        if lost > packets / 100:
            break
    return lost


def least(value: float, step: float, trial: Callable[[float], int], most: float) -> tuple:
    """The first value, in steps, whose trial loses `most` at most, and its losses."""
    for _ in range(80):
        if (lost := trial(value)) <= most:
            return value, lost
        value += step
    raise AssertionError(f"packets are still lost at {value} dB")


def measure(
    waveform: modem.Waveform, rate: float, smoothness: float, packets: int, lowest_db: float = 0.0
) -> tuple[float, str]:
    """The input back-off, from `lowest_db` up, and a row of the table."""
    code, rng, most = pl.preset(1024, rate), np.random.default_rng(0), packets / 100
    payloads = [rng.bytes(1500) for _ in range(_STREAM_BURSTS)]
    sent = np.concatenate(modem.Transmitter(code, waveform=waveform).bursts(payloads))
    snr_db, _ = least(
        code.snr_db - SNR_STEP_DB, SNR_STEP_DB, lambda db: losses(sent, waveform, db, packets), most
    )
    snr_db += ALLOWANCE_DB

    def trial(back_off_db: float) -> int:
        output, _ = amplified(sent, waveform.bandwidth, back_off_db, smoothness)
        return losses(output, waveform, snr_db, packets)

    back_off_db, lost = least(lowest_db, BACK_OFF_STEP_DB, trial, most)
    output, adjacent_dbc = amplified(sent, waveform.bandwidth, back_off_db, smoothness)
    drop_db = 10 * math.log10(np.sum(np.abs(sent) ** 2) / np.sum(np.abs(output) ** 2))
    cells = f"{back_off_db:.1f}", f"{back_off_db + drop_db:.1f}", f"{adjacent_dbc:.0f}"
    counts = f"{lost}/{packets} at {snr_db:.1f}"
    return back_off_db, f"| {waveform.name} | {rate:g} | {' | '.join(cells)} | {counts} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--smoothness", type=float, default=2.0, help="Rapp's p")
    parser.add_argument("--packets", type=int, default=200, help="at each point; a multiple of 20")
    args = parser.parse_args()
    if args.packets < 100 or args.packets % _STREAM_BURSTS:
        parser.error(f"--packets {args.packets} is not a multiple of 20 from 100 up")
    print("| Waveform | Rate | IBO, dB | OBO, dB | Adjacent channel, dBc | Lost at SNR, dB |")
    print("|---|---|---|---|---|---|")
    for waveform in WAVEFORMS:
        back_off_db = 0.0
        for rate in RATES:  # a higher rate never needs less
            back_off_db, row = measure(waveform, rate, args.smoothness, args.packets, back_off_db)
            print(row, flush=True)


if __name__ == "__main__":
    main()
