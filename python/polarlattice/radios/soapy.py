"""Radios with a SoapySDR driver (Pluto, HackRF, LimeSDR, RTL-SDR and others), through gr-soapy."""

import math
from collections.abc import Callable
from typing import Any

from ..blocks.packet.radio_queue import LEAD_SECONDS
from . import driver
from .flowgraph import RadioSink, RadioSource
from .settings import RadioSettings
from .streams import Operator

NAME = "Soapy radio"
_HACKRF_BUFFER_SAMPLES = 1 << 17
_NO_LO_OFFSET = (
    f"this {NAME} cannot offset its LO; leave out --lo-offset, and move the signal off the centre "
    "with --offset, as in --sample-rate 2M --symbol-rate 500k --offset 500k"
)


def _arguments(settings: RadioSettings) -> dict[str, str]:
    pairs = (item.partition("=") for item in settings.device_args.split(","))
    return {key.strip(): value.strip() for key, _, value in pairs}


def refuse_half_duplex(
    sending: RadioSettings, receiving: RadioSettings, warn: Callable[[str], None]
) -> None:
    """gr-soapy does not pass on whether a radio is full duplex, so the HackRF is known by name."""
    ends = _arguments(sending), _arguments(receiving)
    if any(end.get("driver") != "hackrf" for end in ends):
        return
    # A serial number may be given by its last digits.
    short, long = sorted((end.get("serial", end.get("hackrf", "")) for end in ends), key=len)
    advice = "give two radios, with a serial=... each in --tx-device-args and --rx-device-args"
    if long and not short:
        warn(f"a HackRF is half duplex, and both directions may get the same one; {advice}")
    elif long.endswith(short):
        raise ValueError(
            f"a HackRF is half duplex, so one cannot send and receive at once; {advice}, or run "
            "`link` one way, with --tx or --rx alone"
        )


def _short_queue(settings: RadioSettings) -> str:
    """The clock keeps any queue short, but crystals drift. These two would creep to seconds."""
    samples = LEAD_SECONDS * settings.sample_rate
    return {
        "hackrf": f"buffers={max(2, math.ceil(samples / _HACKRF_BUFFER_SAMPLES))}",
        "lime": f"bufferLength={math.ceil(2 * samples)}",
    }.get(_arguments(settings)["driver"], "")


def _hertz(value: float) -> str:
    return f"{value / 1e6:.10g}M" if value >= 1e6 else f"{value / 1e3:.10g}k"


def _refuse_rate(rate: float, ranges: list[tuple[float, float]]) -> None:
    """gr-soapy would list every rate that there is."""
    if not ranges or any(low <= rate <= high for low, high in ranges):
        return
    nearest = sorted(ranges, key=lambda limits: min(abs(rate - limit) for limit in limits))[:3]
    names = [" to ".join(map(_hertz, sorted(set(limits)))) for limits in sorted(nearest)]
    raise ValueError(
        f"this {NAME} cannot run at {_hertz(rate)} samples a second; use {' or '.join(names)}"
    )


def _make_block(settings: RadioSettings, transmit: bool, channels: int) -> Any:
    # Without a driver SoapySDR takes the first device that it finds, which may be a sound card.
    if not _arguments(settings).get("driver"):
        raise ValueError(
            "soapy needs its driver's name: --device-args driver=plutosdr, hackrf, lime, rtlsdr "
            "or another that `SoapySDRUtil --info` lists"
        )
    try:
        from gnuradio import soapy
    except ImportError:
        raise OSError("this GNU Radio has no gr-soapy; install it, or use a recording") from None
    block = soapy.sink if transmit else soapy.source
    stream_args = _short_queue(settings) if transmit and settings.low_delay else ""
    tune_args = [f"OFFSET={settings.lo_offset_hz}" if settings.lo_offset_hz else ""] * channels
    try:
        with driver.setting_up(NAME):
            arguments = "fc32", channels, "", stream_args, tune_args, [""] * channels
            return driver.kept(block(settings.device_args, *arguments))
    except OSError as error:
        if "tune argument OFFSET" in str(error):
            raise ValueError(_NO_LO_OFFSET) from None
        if "number of channels" not in str(error):
            raise
        if channels > 1:
            raise settings.too_few_channels(NAME) from None
        raise ValueError(f"this {NAME} cannot {'transmit' if transmit else 'receive'}") from None


def _tune(radio: Any, channel: int, settings: RadioSettings, transmit: bool) -> None:
    radio.set_sample_rate(channel, settings.sample_rate)
    radio.set_frequency(channel, settings.frequency_hz)
    if not transmit and radio.has_gain_mode(channel):
        radio.set_gain_mode(channel, False)  # an AGC would change the gain inside a burst
    radio.set_gain(channel, settings.gain_db)
    if settings.antenna:
        radio.set_antenna(channel, settings.antenna)


def _ignores_lo_offset(radio: Any, settings: RadioSettings) -> bool:
    """A Lime takes the argument, and then tunes as if it had none."""
    if not settings.lo_offset_hz or "RF" not in radio.list_frequencies(0):
        return False
    return (
        abs(radio.get_frequency(0, "RF") - settings.frequency_hz) < abs(settings.lo_offset_hz) / 2
    )


def open_device(settings: RadioSettings, transmit: bool, operator: Operator) -> Any:
    channels = range(1 if transmit else settings.antennas)
    radio = _make_block(settings, transmit, len(channels))
    with driver.setting_up(NAME):
        ranges = [(span.minimum(), span.maximum()) for span in radio.get_sample_rate_range(0)]
    _refuse_rate(settings.sample_rate, ranges)
    with driver.setting_up(NAME):
        for channel in channels:
            _tune(radio, channel, settings, transmit)
        actual = {
            (radio.get_sample_rate(c), radio.get_frequency(c), radio.get_gain(c)) for c in channels
        }
        ignored = _ignores_lo_offset(radio, settings)
    if ignored:
        raise ValueError(_NO_LO_OFFSET)
    for values in actual:
        settings.check_against(NAME, *values, operator.warn)
    return radio


def source(radio: Any, settings: RadioSettings, operator: Operator) -> RadioSource:
    return RadioSource(NAME, radio, settings, operator)


def sink(radio: Any, settings: RadioSettings, operator: Operator) -> RadioSink:
    """Several drivers ignore the end of a burst and send only whole buffers: keep streaming."""
    return RadioSink(NAME, radio, settings, operator, has_burst_mode=False)
