"""Equalised cells and their variances, for OFDM frames laid out as gr-digital's allocator does."""

from collections.abc import Sequence

import numpy as np

from .. import checks

_PHASE_SYMBOLS = 15  # a few pilots give a noisy phase, so it is averaged over this many symbols
Sets = Sequence[Sequence[complex]]


class PilotEqualiser:
    """Divides by a channel estimate, which the pilots turn to follow each symbol's phase.

    Carriers are counted from DC. Symbol s takes item s of each list of sets, in a cycle; the first
    `symbols_skipped` belong to a header that has been taken off.
    """

    def __init__(
        self,
        fft_len: int,
        occupied_carriers: Sets,
        pilot_carriers: Sets,
        pilot_symbols: Sets,
        symbols_skipped: int = 0,
    ) -> None:
        self.fft_len = checks.whole("fft_len", fft_len, 4, 1 << 16)
        self._skipped = checks.whole("symbols_skipped", symbols_skipped, 0)
        self._data = self._bins("occupied_carriers", occupied_carriers)
        self._pilots = self._bins("pilot_carriers", pilot_carriers)
        self._sent = _sets("pilot_symbols", pilot_symbols)
        for s in range(np.lcm(len(self._pilots), len(self._sent))):
            bins, sent = self._pilots[s % len(self._pilots)], self._sent[s % len(self._sent)]
            if len(bins) != len(sent) or not sent.all():
                raise ValueError(f"pilot_symbols needs {len(bins)} values, none 0, in symbol {s}")
        if min(map(len, self._pilots)) < 2:
            raise ValueError("the noise is measured on pilots; give each symbol two or more")

    def _bins(self, name: str, carriers: Sets) -> list[np.ndarray]:
        """Places in a spectrum that has DC in the middle."""
        sets, size = _sets(name, carriers), self.fft_len
        if any(part.size and (part.dtype.kind != "i" or abs(part).max() >= size) for part in sets):
            raise ValueError(f"{name} must be whole numbers between -{size} and {size}")
        return [(part.astype(int) + size // 2) % size for part in sets]

    def _cycled(self, sets: list[np.ndarray], symbols: int) -> tuple[np.ndarray, np.ndarray]:
        """The items of each symbol's set in one array, and the symbol of each."""
        own = [sets[(self._skipped + s) % len(sets)] for s in range(symbols)]
        return np.concatenate(own), np.repeat(np.arange(symbols), [len(part) for part in own])

    def equalise(
        self, spectra: np.ndarray, taps: np.ndarray, carrier_offset: int = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        """y / h and N0 / |h|² of a frame (symbols, fft_len) that lies `carrier_offset` tones high.

        `taps` is h for each bin. Its error is part of N0, which is measured on the pilots.
        """
        symbols, spectra = len(spectra), np.roll(spectra, -carrier_offset, axis=1)
        bins, rows = self._cycled(self._pilots, symbols)
        sent, cycle = self._cycled(self._sent, symbols)[0], sum(map(len, self._pilots))
        with np.errstate(all="ignore"):
            seen, sums = spectra[rows, bins] / sent, np.zeros(symbols, complex)
            np.add.at(sums, rows, seen * taps[bins].conj())
            turns = _smooth_turns(sums)
            errors = (seen / turns[rows] - taps[bins]) * np.abs(sent)
            # The pilots are too few to show the taps' error well. An estimate from one symbol
            # doubles the noise, and so does the change from one error to the next on its tone.
            changes = errors[cycle:] - errors[:-cycle] if len(errors) > cycle else errors
            noise = max(np.mean(np.abs(errors) ** 2), np.mean(np.abs(changes) ** 2))
            bins, rows = self._cycled(self._data, symbols)
            gains = taps[bins] * turns[rows]
            cells, variances = spectra[rows, bins] / gains, noise / np.abs(gains) ** 2
            usable = np.isfinite(cells) & np.isfinite(variances)
            cells, variances = np.where(usable, cells, 0), np.where(usable, variances, np.inf)
            return cells.astype(np.complex64), variances.astype(np.float32)


def _sets(name: str, sets: Sets) -> list[np.ndarray]:
    try:
        arrays = [np.array(part) for part in sets]
    except (TypeError, ValueError):
        arrays = []
    if not arrays or any(part.ndim != 1 or part.dtype.kind not in "ifc" for part in arrays):
        raise ValueError(f"{name}={sets!r:.60} is not a list of lists of numbers, as ((-7, 7),)")
    return arrays


def _smooth_turns(sums: np.ndarray) -> np.ndarray:
    """Each symbol's phase as a unit number: a steady rotation, and the average about it."""
    steady = np.exp(1j * np.angle(np.vdot(sums[:-1], sums[1:])) * np.arange(len(sums)))
    averaged = np.convolve(sums / steady, np.hanning(_PHASE_SYMBOLS + 2)[1:-1])
    return steady * np.exp(1j * np.angle(averaged[_PHASE_SYMBOLS // 2 :][: len(sums)]))
