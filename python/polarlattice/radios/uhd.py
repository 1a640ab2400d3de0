"""USRPs, through gr-uhd."""

import re
from typing import Any

from . import driver
from .flowgraph import LENGTH_TAG, RadioSink, RadioSource
from .settings import RadioSettings
from .streams import Operator

NAME = "USRP"
# By default the device reports each of a late burst's packets. This makes it one report a burst.
_SINK_STREAM_ARGS = "underflow_policy=next_burst"
_NO_SUCH_CHANNEL = re.compile(r"RX channel \d+ out of range|Invalid RX channel", re.IGNORECASE)


def open_device(settings: RadioSettings, transmit: bool, operator: Operator) -> Any:
    try:
        from gnuradio import uhd
    except ImportError:
        raise OSError("this GNU Radio has no gr-uhd; install it, or use a recording") from None
    in_bursts = transmit and not settings.unbroken
    # gr-uhd starts several channels by one timed command, so that their samples line up.
    channels = [0] if transmit else list(range(settings.antennas))
    stream_args = _SINK_STREAM_ARGS if in_bursts else ""
    stream = uhd.stream_args(cpu_format="fc32", args=stream_args, channels=channels)
    tuning = uhd.tune_request(settings.frequency_hz, settings.lo_offset_hz)
    try:
        with driver.setting_up(NAME):
            if transmit:
                radio = uhd.usrp_sink(settings.device_args, stream, LENGTH_TAG if in_bursts else "")
            else:
                radio = uhd.usrp_source(settings.device_args, stream)
            driver.kept(radio).set_samp_rate(settings.sample_rate)
            for channel in channels:
                radio.set_center_freq(tuning, channel)
                radio.set_gain(settings.gain_db, channel)
                if settings.antenna:
                    radio.set_antenna(settings.antenna, channel)
            rate = radio.get_samp_rate()
            actual = {(rate, radio.get_center_freq(c), radio.get_gain(c)) for c in channels}
    except OSError as error:
        if len(channels) > 1 and _NO_SUCH_CHANNEL.search(str(error)):
            raise settings.too_few_channels(NAME) from None
        raise
    for values in actual:
        settings.check_against(NAME, *values, operator.warn)
    return radio


def source(radio: Any, settings: RadioSettings, operator: Operator) -> RadioSource:
    return RadioSource(NAME, radio, settings, operator)


def sink(radio: Any, settings: RadioSettings, operator: Operator) -> RadioSink:
    return RadioSink(NAME, radio, settings, operator, has_burst_mode=True)
