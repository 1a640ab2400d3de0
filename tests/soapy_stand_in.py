"""A stand-in for gnuradio.soapy, written from gr-soapy's source and its drivers'.

The sink ignores the end of a burst, sends only whole buffers, and discards its queue when it stops.
"""

import time
import types
from collections import deque
from typing import NamedTuple

import numpy as np
from gnuradio import gr
from stand_in_air import air, install_module


class Driver(NamedTuple):
    most_rate: float
    most_gain: float
    buffer_samples: int  # 0: it cannot transmit
    buffers: int


DRIVERS = {
    "plutosdr": Driver(61.44e6, 89, 32768, 4),
    "hackrf": Driver(20e6, 61, 131072, 15),
    "rtlsdr": Driver(3.2e6, 49.6, 0, 0),
}


def _kwargs(text):
    pairs = (item.partition("=") for item in text.split(",") if item.strip())
    return {key.strip(): value.strip() for key, _, value in pairs}


class _Device:
    def configure(self, device, kind, channels, dev_args, stream_args, tune_args, settings):
        assert (kind, channels, settings) == ("fc32", 1, [""])
        assert set(_kwargs(stream_args)) <= {"bufflen"}  # which GRC 3.10.12 gives an RTL-SDR
        self.args, [self.tune_args] = _kwargs(f"{device}, {dev_args}"), map(_kwargs, tune_args)
        if self.args.get("driver") not in DRIVERS:
            raise RuntimeError("SoapySDR::Device::make() no match")
        if unknown := set(self.tune_args) - {"OFFSET"}:
            raise ValueError(f"Unsupported tune argument {unknown.pop()} for channel 0")
        self.driver = DRIVERS[self.args["driver"]]
        self.sample_rate = self.frequency = self.antenna = None
        self.gain, self.agc, self.faults = 0.0, True, []

    def set_sample_rate(self, channel, rate):
        if not 0.5e6 <= rate <= self.driver.most_rate:
            raise ValueError(
                f"Unsupported sample rate ({rate:f}).  "
                f"Rate must be in the range [500000, {self.driver.most_rate:.0f}]"
            )
        self.sample_rate = rate

    def get_sample_rate(self, channel):
        return self.sample_rate

    def set_frequency(self, channel, frequency):
        self.frequency = frequency

    def get_frequency(self, channel):
        return self.frequency

    def set_frequency_correction(self, channel, ppm):
        self.correction_ppm = ppm

    def get_setting_info(self):
        return []

    def set_bandwidth(self, channel, bandwidth):
        self.bandwidth = bandwidth

    def set_gain(self, channel, *name_and_gain):
        gain = name_and_gain[-1]
        if 0 <= gain <= self.driver.most_gain:  # gr-soapy logs any other, and changes nothing
            self.gain = gain

    def get_gain(self, channel):
        return self.gain

    def has_gain_mode(self, channel):
        return self.args["driver"] != "hackrf"

    def get_gain_mode(self, channel):
        return self.agc

    def set_gain_mode(self, channel, automatic):
        if automatic and not self.has_gain_mode(channel):
            raise ValueError("Channel 0 does not support AGC")
        self.agc = automatic

    def set_antenna(self, channel, name):
        if name not in ("A", "TX/RX", "RX"):
            raise ValueError(f"Antenna {name} at channel 0 is not supported.")
        self.antenna = name

    def start(self):
        if "busy" in self.args:  # gr-soapy sets up the stream here
            raise RuntimeError("Unable to create buffer!")
        return True


class Sink(_Device, gr.sync_block):
    def __init__(self, *arguments):
        gr.sync_block.__init__(self, "stand-in Soapy sink", [np.complex64], None)
        self.configure(*arguments)
        if not self.driver.buffers:
            raise ValueError("sink: Unsupported number of channels. Only  0 channels available.")
        self.filling, self.filled = np.zeros(self.driver.buffer_samples, np.complex64), 0
        self.queued, self.played = deque(), []
        air.sinks.append(self)

    def work(self, input_items, output_items):
        piece = input_items[0][: len(self.filling) - self.filled]
        self.filling[self.filled : self.filled + len(piece)] = piece
        self.filled += len(piece)
        if self.filled == len(self.filling):
            self.queued.append(self.filling.copy())
            self.filled = 0
        if len(self.queued) > self.driver.buffers:
            time.sleep(len(self.filling) / self.sample_rate)
            if (samples := self.queued.popleft()).any():
                self.played.append(samples)
            if self.played and not samples[-16:].any():  # the air may pause between two puts
                air.put(np.concatenate(self.played))
                self.played = []
        return len(piece)

    def stop(self):
        self.queued.clear()
        self.filled = 0
        return True


class Source(_Device, gr.sync_block):
    def __init__(self, *arguments):
        gr.sync_block.__init__(self, "stand-in Soapy source", None, [np.complex64])
        self.configure(*arguments)
        air.sources.append(self)

    def work(self, input_items, output_items):
        return air.receive(self, output_items[0])


module = types.ModuleType("gnuradio.soapy")
module.sink, module.source = Sink, Source


def install():
    install_module(module)
