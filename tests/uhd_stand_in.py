"""A stand-in for gnuradio.uhd that checks what a USRP would be given.

Opening a real UHD block broadcasts on the network and may transmit. After `install()`, the real
module cannot be imported in this process.
"""

import importlib.abc
import sys
import threading
import time
import types

import gnuradio
import numpy as np
import pmt
from gnuradio import gr

MASTER_CLOCK_HZ = 200e6  # sample rates are this over a whole number, as on an X300


class Air:
    """What joins the stand-ins: a cable with loss, a frequency offset and Gaussian noise."""

    def __init__(self):
        self.reset()

    def reset(self):
        self.sinks, self.sources = [], []
        self.waiting = np.zeros(0, np.complex64)
        self.lock = threading.Lock()

    def put(self, samples):
        with self.lock:
            self.waiting = np.concatenate([self.waiting, samples])

    def take(self, count):
        with self.lock:
            taken, self.waiting = self.waiting[:count], self.waiting[count:]
        return np.pad(taken, (0, count - len(taken)))


air = Air()


class _Settings:
    def configure(self, device_args, stream_args):
        assert isinstance(device_args, str)
        assert stream_args.cpu_format == "fc32" and list(stream_args.channels) == [0]
        self.device_args = device_args
        self.sample_rate = self.frequency = self.gain = self.antenna = None
        self.faults = []

    def set_samp_rate(self, rate):
        self.sample_rate = MASTER_CLOCK_HZ / max(round(MASTER_CLOCK_HZ / rate), 1)

    def get_samp_rate(self):
        return self.sample_rate

    def set_center_freq(self, request, channel=0):
        self.frequency = min(max(getattr(request, "target_freq", request), 10e6), 6e9)

    def get_center_freq(self, channel=0):
        return self.frequency

    def set_gain(self, gain, channel=0):
        self.gain = min(max(gain, 0), 76)

    def get_gain(self, channel=0):
        return self.gain

    def set_antenna(self, antenna, channel=0):
        if antenna not in ("TX/RX", "RX2"):
            raise RuntimeError(f"ValueError: Invalid antenna {antenna}")
        self.antenna = antenna

    def start(self):
        if self.sample_rate is None or self.frequency is None:
            self.faults.append("started with no sample rate or frequency")
        return True


class Sink(_Settings, gr.sync_block):
    """Cuts the stream into `bursts` by gr-uhd's rules, and lists what it would object to."""

    def __init__(self, device_args, stream_args, tsb_tag_name=""):
        gr.sync_block.__init__(self, "stand-in USRP sink", [np.complex64], None)
        self.configure(device_args, stream_args)
        self.length_tag = tsb_tag_name
        self.message_port_register_out(pmt.intern("async_msgs"))
        self.bursts, self.times = [], []
        self.pieces, self.start_offset, self.end_offset, self.time = [], None, None, None
        air.sinks.append(self)

    def work(self, input_items, output_items):
        if "unplugged" in self.device_args:
            time.sleep(0.01)
            return 0
        samples, first = input_items[0], self.nitems_read(0)
        tags = self.get_tags_in_window(0, 0, len(samples))
        for tag in tags:
            if tag.offset == first:
                self.read_start(pmt.symbol_to_string(tag.key), tag)
        count = min([len(samples)] + [tag.offset - first for tag in tags if tag.offset > first])
        for tag in tags:
            if tag.offset == first and pmt.symbol_to_string(tag.key) == "tx_time":
                self.read_time(tag)
        if self.start_offset is None:
            self.faults.append(f"tG: sample {first} is in no burst")
            return count
        if self.end_offset is not None:
            count = min(count, self.end_offset - first)
        if not np.all(np.abs(samples[:count].view(np.float32)) <= 1):
            self.faults.append(f"I or Q passes 1 after sample {first}")
        self.pieces.append(samples[:count].copy())
        if first + count == self.end_offset:
            self.bursts.append(np.concatenate(self.pieces))
            self.times.append(self.time)
            air.put(self.bursts[-1])
            self.pieces, self.start_offset, self.end_offset, self.time = [], None, None, None
        return count

    def read_start(self, key, tag):
        if key == (self.length_tag or "tx_sob"):
            if self.start_offset is not None:
                self.faults.append(f"tP: the burst at {tag.offset} cuts another short")
            self.start_offset = tag.offset
            if self.length_tag and pmt.is_integer(tag.value):
                self.end_offset = tag.offset + pmt.to_long(tag.value)
            elif self.length_tag or not pmt.eq(tag.value, pmt.PMT_T):
                self.faults.append(f"{key} is {tag.value}")
        elif key == "tx_eob" and not self.length_tag and pmt.eq(tag.value, pmt.PMT_T):
            self.end_offset = tag.offset + 1

    def read_time(self, tag):
        parts = [pmt.tuple_ref(tag.value, i) for i in (0, 1)] if pmt.is_tuple(tag.value) else []
        if parts and pmt.is_uint64(parts[0]) and pmt.is_real(parts[1]):
            self.time = (pmt.to_uint64(parts[0]), pmt.to_double(parts[1]))
        if self.time is None or tag.offset != self.start_offset:
            self.faults.append(f"tx_time at {tag.offset} is malformed or inside a burst")


class Source(_Settings, gr.sync_block):
    """An endless stream at the sample rate: noise, and whatever was put on the air."""

    def __init__(self, device_args, stream_args):
        gr.sync_block.__init__(self, "stand-in USRP source", None, [np.complex64])
        self.configure(device_args, stream_args)
        self.rng = np.random.default_rng(0)
        air.sources.append(self)

    def work(self, input_items, output_items):
        count, first = len(output_items[0]), self.nitems_written(0)
        if first == 0:
            start = pmt.make_tuple(pmt.from_uint64(100), pmt.from_double(0.25))
            self.add_item_tag(0, 0, pmt.intern("rx_time"), start)
            self.add_item_tag(0, 0, pmt.intern("rx_rate"), pmt.from_double(self.sample_rate))
        for sink in air.sinks:
            if (sink.sample_rate, sink.frequency) != (self.sample_rate, self.frequency):
                self.faults.append("the sink has another sample rate or frequency")
        time.sleep(count / self.sample_rate)
        turn = np.exp(2j * np.pi * 0.002 * np.arange(first, first + count))
        noise = self.rng.standard_normal(2 * count).view(complex)
        output_items[0][:] = 0.1 * air.take(count) * turn + 1e-3 * noise
        return count


def _opening(block):
    def open_device(device_args, *more):
        if "absent" in device_args:
            raise RuntimeError("LookupError: KeyError: No devices found for ----->\nabsent")
        return block(device_args, *more)

    return open_device


class _RefuseRealUhd(importlib.abc.MetaPathFinder):
    def find_spec(self, name, path=None, target=None):
        if name == "uhd" or name.startswith(("gnuradio.uhd", "gnuradio.soapy", "SoapySDR")):
            raise ImportError(f"{name} must not be loaded in a test")


module = types.ModuleType("gnuradio.uhd")
module.usrp_sink, module.usrp_source = _opening(Sink), _opening(Source)
module.stream_args = types.SimpleNamespace
module.tune_request = lambda target, offset=0: types.SimpleNamespace(target_freq=target)


def install():
    if sys.modules.get("gnuradio.uhd") is not module:
        assert "gnuradio.uhd" not in sys.modules, "the real gnuradio.uhd is already loaded"
        sys.meta_path.insert(0, _RefuseRealUhd())
        sys.modules["gnuradio.uhd"] = gnuradio.uhd = module
