"""Radios with a SoapySDR driver (Pluto, HackRF, LimeSDR, RTL-SDR and others), through gr-soapy."""

import re
from typing import Any

from .flowgraph import RadioSink, RadioSource
from .settings import RadioSettings, driver_errors
from .streams import Operator

NAME = "Soapy radio"


def open_device(settings: RadioSettings, transmit: bool, operator: Operator) -> Any:
    # Without a driver SoapySDR takes the first device that it finds, which may be a sound card.
    if not re.search(r"(^|,)\s*driver\s*=\s*\w", settings.device_args):
        raise ValueError(
            "soapy needs its driver's name: --device-args driver=plutosdr, hackrf, lime, rtlsdr "
            "or another that `SoapySDRUtil --info` lists"
        )
    try:
        from gnuradio import soapy
    except ImportError:
        raise OSError("this GNU Radio has no gr-soapy; install it, or use a recording") from None
    tune_args = f"OFFSET={settings.lo_offset_hz}" if settings.lo_offset_hz else ""
    with driver_errors(f"set up the {NAME}"):
        block = soapy.sink if transmit else soapy.source
        radio = block(settings.device_args, "fc32", 1, "", "", [tune_args], [""])
        radio.set_sample_rate(0, settings.sample_rate)
        radio.set_frequency(0, settings.frequency_hz)
        if not transmit and radio.has_gain_mode(0):
            radio.set_gain_mode(0, False)  # an AGC would change the gain inside a burst
        radio.set_gain(0, settings.gain_db)
        if settings.antenna:
            radio.set_antenna(0, settings.antenna)
        actual = radio.get_sample_rate(0), radio.get_frequency(0), radio.get_gain(0)
    settings.check_against(NAME, *actual, operator.warn)
    return radio


def source(radio: Any, settings: RadioSettings, operator: Operator) -> RadioSource:
    return RadioSource(NAME, radio, settings.sample_rate, operator)


def sink(radio: Any, settings: RadioSettings, operator: Operator) -> RadioSink:
    """Several drivers ignore the end of a burst and send only whole buffers: keep streaming."""
    return RadioSink(
        NAME,
        radio,
        settings.sample_rate,
        operator,
        has_burst_mode=False,
        unbroken=settings.unbroken,
    )
