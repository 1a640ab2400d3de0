"""A sparse least-squares equaliser, on two rows: the matched filter on time and half a symbol late.

Every tap fitted to K known symbols adds 1 / K to the noise. So taps are taken one at a time, the
most useful first, for as long as each removes more than chance would: a clean channel pays nothing.
This is forward selection by orthogonal least squares (Chen, Billings and Luo, International Journal
of Control, 1989). It suits mild echoes, and ones that change; a deep notch needs too many taps.
"""

import numpy as np

from ...jit import kernel, step
from ...simd.complex_lanes import LANES, load, repeated, save, times, times_conjugate
from ..filters import power
from .pulses import BLOCK
from .tracking import known_errors, row_energy

# The lags to choose from, in symbols, as three blocks; negative ones undo late echoes.
_EARLY, _NEAR = -44, -20
LAGS = 3 * BLOCK
REACH = 2 * BLOCK  # symbols that the rows need before and after a burst
MAX_TAPS = 40
_CENTRE = -_EARLY

# In noise variances, of which chance removes one: what proves an echo, and what then adds a tap.
# Chance passes the first in 31 e^-9, or 0.4%, of bursts, and the second at e^-3.5, or 3%, of lags.
_ECHO_EVIDENCE, _TAP_EVIDENCE = 9.0, 3.5
_RIDGE = 1e-4  # half-symbol neighbours are nearly dependent


@step
def _lag_offset(rows: np.ndarray, lag: int) -> int:
    """From a symbol's number to the item of `rows` that holds one of its lags."""
    if lag < 2 * BLOCK:
        return REACH + _EARLY + lag
    return rows.shape[1] + REACH + _NEAR + lag - 2 * BLOCK


@kernel(forceinline=True, _nrt=False, no_cpython_wrapper=True, fastmath={"contract"})
def _correlate(
    rows: np.ndarray, base: int, places: np.ndarray, values: np.ndarray, out: np.ndarray
) -> None:
    """out[i] = Σ_k values[k] conj(rows[base + places[k] + i]), for the BLOCK values of i."""
    for first in range(0, BLOCK, 2 * LANES):
        a = b = c = d = repeated(0j)
        for k in range(len(places)):
            low, high = (
                load(rows, base + places[k] + first),
                load(rows, base + places[k] + first + LANES),
            )
            a, b = a + low * values[k].real, b + low * values[k].imag
            c, d = c + high * values[k].real, d + high * values[k].imag
        save(out, first, times_conjugate(repeated(1 + 0j), a) + times_conjugate(repeated(1j), b))
        save(
            out,
            first + LANES,
            times_conjugate(repeated(1 + 0j), c) + times_conjugate(repeated(1j), d),
        )


@kernel(fastmath=True)
def has_echoes(
    rows: np.ndarray, symbols: np.ndarray, gain: np.ndarray, places: np.ndarray, sent: np.ndarray
) -> bool:
    """Whether the errors of known symbols follow their neighbours. Reads the first row only."""
    known, sums = known_errors(symbols, gain, places, sent), np.empty(BLOCK, np.complex64)
    noise = row_energy(known, 0)
    energy = row_energy(known, 1) + noise + 1e-30  # of the symbols, whose mean power is 1
    _correlate(rows, REACH + _NEAR, places, known[0], sums)
    chance = max(noise, _RIDGE * energy) * energy / len(places)
    sums[-_NEAR], strongest = 0, 0.0
    for i in range(BLOCK):
        strongest = max(strongest, power(sums[i]))
    return bool(strongest > _ECHO_EVIDENCE * chance)


@kernel
def _correlate_all(
    rows: np.ndarray, places: np.ndarray, values: np.ndarray, out: np.ndarray
) -> None:
    sums = np.empty(BLOCK, np.complex64)
    for first in range(0, LAGS, BLOCK):
        _correlate(rows, _lag_offset(rows, first), places, values, sums)
        for i in range(BLOCK):
            out[first + i] = sums[i]


@step
def _energies(rows: np.ndarray, places: np.ndarray, out: np.ndarray) -> None:
    """Each lag's energy, as the sum of the two parts of an item of `out`."""
    for first in range(0, LAGS, LANES):
        base, sums = _lag_offset(rows, first), repeated(0j)
        for k in range(len(places)):
            sums = sums + load(rows, base + places[k]) * load(rows, base + places[k])
        save(out, first, sums)


@kernel(fastmath=True)
def fit_taps(
    rows: np.ndarray, places: np.ndarray, wanted: np.ndarray, lags: np.ndarray, taps: np.ndarray
) -> int:
    """Choose `lags` and unbiased `taps` that give `wanted` at `places`; return how many there are.

    This is a Cholesky factorisation of the normal equations that forms only its pivots' columns.
    """
    count, values = len(places), np.empty(max(len(places), LAGS), np.complex64)
    _energies(rows, places, values)
    energies, total = np.empty(LAGS), 0.0
    for i in range(LAGS):
        energies[i] = values[i].real + values[i].imag
    for k in range(count):
        total += power(wanted[k])
    ridge = _RIDGE * energies[_CENTRE] + 1e-20
    factor = np.empty((MAX_TAPS + 1, LAGS), np.complex128)
    useful = factor[MAX_TAPS]  # each lag's correlation with what is still unexplained
    _correlate_all(rows, places, wanted, useful)

    used, lag, explained = 0, _CENTRE, 0.0
    while True:
        row, shift = divmod(_lag_offset(rows, lag), rows.shape[1])
        for k in range(count):
            values[k] = rows[row, shift + places[k]]
        column = factor[used]
        _correlate_all(rows, places, values, column)
        column[lag] += ridge
        for earlier in range(used):
            overlap = np.conj(factor[earlier, lag])
            for i in range(LAGS):
                column[i] -= factor[earlier, i] * overlap
        scale = 1 / np.sqrt(energies[lag] + ridge)
        share = useful[lag] * scale
        lags[used], taps[used] = lag, share
        explained += power(share)
        used += 1
        best = 0.0
        for i in range(LAGS):
            column[i] *= scale
            useful[i] -= column[i] * share
            energies[i] -= power(column[i])
            if energies[i] > ridge:
                gain = power(useful[i]) / (energies[i] + ridge)
                if gain > best:
                    lag, best = i, gain
        noise = max(total - explained, _RIDGE * total) / (count - used)
        if used == MAX_TAPS or best <= noise * _TAP_EVIDENCE:
            break

    for row in range(used - 1, -1, -1):
        for later in range(row + 1, used):
            taps[row] -= np.conj(factor[row, lags[later]]) * taps[later]
        taps[row] *= 1 / factor[row, lags[row]].real
    for row in range(used):
        taps[row] *= total / (explained + 1e-20)
    return used


@kernel
def apply_taps(
    rows: np.ndarray, first: int, lags: np.ndarray, taps: np.ndarray, out: np.ndarray
) -> None:
    """Equalise the symbols from number `first` on."""
    offsets = np.empty(len(lags), np.intp)
    for i in range(len(lags)):
        offsets[i] = _lag_offset(rows, lags[i]) + first
    for start in range(0, len(out), LANES):
        at = min(start, len(out) - LANES)
        straight = crossed = repeated(0j)
        for i in range(len(lags)):
            samples = load(rows, at + offsets[i])
            straight, crossed = straight + samples * taps[i].real, crossed + samples * taps[i].imag
        save(out, at, straight + times(crossed, repeated(1j)))
