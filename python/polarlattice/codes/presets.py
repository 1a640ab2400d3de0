"""The presets: codes with a CRC and growing lists, shipped as files, alike on every machine."""

import functools
from pathlib import Path

from .. import checks
from .shaped import ShapedCode, load

LENGTHS = (256, 512, 1024, 2048, 4096, 8192, 16384)
RATES = tuple(quarters / 4 for quarters in range(1, 17))
LIST_SIZE = 8
FER = 1e-3
FOLDER = Path(__file__).with_name("preset_files")


def preset_path(n: int, rate: float) -> Path:
    return FOLDER / f"n{int(n)}-r{rate:.2f}.json"


@functools.cache
def _loaded(n: int, rate: float) -> ShapedCode:
    return load(preset_path(n, rate))


def _check_length(n: int) -> None:
    if checks.whole("n", n, 1) not in LENGTHS:
        raise ValueError(f"no preset has n={n}; use one of {LENGTHS}, or design a code")


def preset(n: int = 1024, rate: float = 2.0) -> ShapedCode:
    """The preset of this length and rate, in payload bits per real dimension.

    >>> code = preset(1024, rate=2)
    >>> code.k, code.crc_bits, code.fingerprint
    (2048, 16, '89313c7f738d9363')
    """
    _check_length(n)
    if checks.real("rate", rate) not in RATES:
        nearest = min(RATES, key=lambda other: abs(other - rate))
        raise ValueError(
            f"no preset has rate={rate}; they go from 0.25 to 4 in steps of 0.25, "
            f"so use {nearest:g}, or design a code"
        )
    return _loaded(int(n), float(rate))


@functools.cache
def presets(n: int | None = None) -> tuple[ShapedCode, ...]:
    """All presets, or those of one length, by length and then by rate.

    >>> [code.rate for code in presets(1024)[:3]]
    [0.25, 0.5, 0.75]
    """
    return tuple(preset(m, rate) for m in (LENGTHS if n is None else (n,)) for rate in RATES)


def best_preset(snr_db: float, n: int = 1024, margin_db: float = 0.0) -> ShapedCode | None:
    """The fastest preset of length `n` that holds with `margin_db` to spare; None if none does.

    >>> best_preset(14).rate, best_preset(14, margin_db=2).rate
    (2.0, 1.75)
    """
    if snr_db != snr_db:
        raise ValueError("snr_db is not a number")
    for code in reversed(presets(n)):
        if code.snr_db + margin_db <= snr_db:
            return code
    return None
