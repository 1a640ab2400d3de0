"""USRPs, through gr-uhd."""

from typing import Any

from .flowgraph import LENGTH_TAG, RadioSink, RadioSource
from .settings import RadioSettings, driver_errors
from .streams import Operator

NAME = "USRP"
# By default the device reports each of a late burst's packets. This makes it one report a burst.
_SINK_STREAM_ARGS = "underflow_policy=next_burst"


def open_device(settings: RadioSettings, transmit: bool, operator: Operator) -> Any:
    try:
        from gnuradio import uhd
    except ImportError:
        raise OSError("this GNU Radio has no gr-uhd; install it, or use a recording") from None
    in_bursts = transmit and not settings.unbroken
    stream_args = _SINK_STREAM_ARGS if in_bursts else ""
    stream = uhd.stream_args(cpu_format="fc32", args=stream_args, channels=[0])
    with driver_errors(f"set up the {NAME}"):
        if transmit:
            radio = uhd.usrp_sink(settings.device_args, stream, LENGTH_TAG if in_bursts else "")
        else:
            radio = uhd.usrp_source(settings.device_args, stream)
        radio.set_samp_rate(settings.sample_rate)
        radio.set_center_freq(uhd.tune_request(settings.frequency_hz, settings.lo_offset_hz), 0)
        radio.set_gain(settings.gain_db, 0)
        if settings.antenna:
            radio.set_antenna(settings.antenna, 0)
        actual = radio.get_samp_rate(), radio.get_center_freq(0), radio.get_gain(0)
    settings.check_against(NAME, *actual, operator.warn)
    return radio


def source(radio: Any, settings: RadioSettings, operator: Operator) -> RadioSource:
    return RadioSource(NAME, radio, settings.sample_rate, operator)


def sink(radio: Any, settings: RadioSettings, operator: Operator) -> RadioSink:
    return RadioSink(
        NAME, radio, settings.sample_rate, operator, has_burst_mode=True, unbroken=settings.unbroken
    )
