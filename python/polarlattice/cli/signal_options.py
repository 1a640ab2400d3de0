"""The flags that choose a waveform and its place in the stream."""

import argparse
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from .link_options import number

if TYPE_CHECKING:
    from ..modem import Waveform
    from ..modem.band import Band

SINGLE_CARRIER, OFDM = WAVEFORMS = ("single-carrier", "ofdm")
_OFDM_ONLY = ("fft", "prefix", "tilt_db")
_STORED = ("waveform", "sps", "fft", "prefix", "symbol_rate", "offset")


def add_signal_arguments(
    parser: argparse.ArgumentParser, sending: bool, default: str | None = None
) -> None:
    signal = parser.add_argument_group("signal", "Both ends must agree on all but the tilt.")
    shown = default or (SINGLE_CARRIER if sending else "either")
    signal.add_argument(
        "--waveform",
        choices=WAVEFORMS,
        default=default,
        help=f"ofdm is for channels with fading (default: {shown})",
    )
    signal.add_argument(
        "--sps", type=float, help="single carrier: samples per symbol, 2 to 64 (default: 2)"
    )
    signal.add_argument("--fft", type=int, metavar="N", help="OFDM: 64 to 2048 (default: 256)")
    signal.add_argument(
        "--prefix", type=int, metavar="N", help="OFDM: cyclic prefix in samples (default: FFT / 8)"
    )
    if sending:
        signal.add_argument(
            "--tilt-db",
            type=float,
            metavar="DB",
            help="OFDM: extra power of the first layer; 0 suits a flat channel (default: 4)",
        )
    signal.add_argument(
        "--symbol-rate",
        type=number(1, 1e12),
        metavar="HZ",
        help="for a signal narrower than --sample-rate; for OFDM, the waveform's own sample rate",
    )
    signal.add_argument(
        "--offset",
        type=number(-1e12, 1e12),
        metavar="HZ",
        help="of the signal from the centre of the stream (default: 0)",
    )


def _given(args: argparse.Namespace) -> dict[str, Any]:
    values = {name: getattr(args, name, None) for name in (*_STORED, "tilt_db")}
    given = {name: value for name, value in values.items() if value is not None}
    if "sps" in given and "symbol_rate" in given:
        raise ValueError("--symbol-rate sets the samples per symbol; leave out --sps")
    return given


def _refuse_other_waveforms_flags(given: Mapping[str, Any], waveform: str) -> None:
    for name in ("sps",) if waveform == OFDM else _OFDM_ONLY:
        if name in given:
            other = SINGLE_CARRIER if waveform == OFDM else OFDM
            raise ValueError(f"--{name.replace('_', '-')} goes with --waveform {other}")


def _waveform(name: str, values: Mapping[str, Any]) -> "Waveform":
    from .. import modem

    if name == OFDM:
        return modem.Ofdm(**{key: values[key] for key in _OFDM_ONLY if key in values})
    return modem.SingleCarrier(values.get("sps", 2))


def _band(values: Mapping[str, Any], sample_rate: float | None) -> "Band":
    from ..modem.band import Band

    return Band(sample_rate, values.get("symbol_rate"), values.get("offset", 0.0))


def signal_to_send(args: argparse.Namespace, sample_rate: float | None) -> "tuple[Waveform, Band]":
    given = _given(args)
    name = given.get("waveform", SINGLE_CARRIER)
    _refuse_other_waveforms_flags(given, name)
    waveform, band = _waveform(name, given), _band(given, sample_rate)
    if reason := band.misfit(waveform):
        raise ValueError(reason)
    return waveform, band


def settings_to_store(waveform: "Waveform", band: "Band") -> dict[str, Any]:
    """What a receiver needs to know, for a recording's metadata."""
    settings = {name: getattr(waveform, name, None) for name in ("sps", "fft", "prefix")}
    if waveform.name == OFDM or band.symbol_rate:
        del settings["sps"]
    settings.update(waveform=waveform.name, symbol_rate=band.symbol_rate, offset=band.offset_hz)
    return {name: value for name, value in settings.items() if value}


def _checked_settings(stored: Mapping[str, Any]) -> dict[str, Any]:
    from .. import checks

    settings = {name: stored[name] for name in _STORED if stored.get(name) is not None}
    try:
        if settings.get("waveform", OFDM) not in WAVEFORMS:
            raise ValueError(f"waveform={settings['waveform']!r:.40} is not one of {WAVEFORMS}")
        checks.real("symbol_rate", settings.get("symbol_rate", 1), 1, 1e12)
        checks.real("offset", settings.get("offset", 0), -1e12, 1e12)
        for name in WAVEFORMS:
            _waveform(name, settings)
    except (TypeError, ValueError) as error:
        raise ValueError(f"the recording's metadata is wrong: {error}") from None
    return settings


def signals_to_receive(
    args: argparse.Namespace, sample_rate: float | None, stored: Mapping[str, Any]
) -> "tuple[list[Waveform], Band]":
    """From the flags, and where they are silent from a recording's `stored` settings."""
    given = _given(args)
    if "waveform" in given:
        _refuse_other_waveforms_flags(given, given["waveform"])
    overruled = {*given, *(("sps", "symbol_rate") if {"sps", "symbol_rate"} & {*given} else ())}
    kept = {name: value for name, value in stored.items() if name not in overruled}
    values = {**_checked_settings(kept), **given}
    names = [values["waveform"]] if "waveform" in values else WAVEFORMS
    return [_waveform(name, values) for name in names], _band(values, sample_rate)
