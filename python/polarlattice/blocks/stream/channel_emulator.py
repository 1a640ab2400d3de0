"""The channel model as a stream block."""

import dataclasses
import math
import time
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr

from ...channel.emulator import Emulator
from ...channel.profiles import ProfileLike
from ...channel.settings import Settings
from .. import compat
from ..base import WORK_DONE, Block, HierBlock
from ..pdus import Pmt, is_real, make_dict, to_real

_CALL_SAMPLES = 1 << 15
_PLOT_SECONDS = 0.05
_PLOT_FREQUENCIES = np.arange(256) / 256 - 0.5  # in sample rates
_LEAST_GAIN = 1e-10
_RESPONSE = pmt.intern("response")
_NAMES = [field.name for field in dataclasses.fields(Settings)]


class _ChannelBlock(Block):
    """Feeds the emulator, and finishes it once the block before it has ended."""

    def __init__(self, emulator: Emulator, input_end: compat.EndWatch) -> None:
        antennas = emulator.channel.settings.antennas
        super().__init__("channel_emulator", [np.complex64], [np.complex64] * antennas)
        self._emulator, self._input_end, self._outputs = emulator, input_end, range(antennas)
        self._plotted_at = -math.inf
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.message_port_register_out(_RESPONSE)
        self.on_message("settings", self._follow)
        self.ask_for_buffers(_CALL_SAMPLES, _CALL_SAMPLES)
        for port in self._outputs[1:]:
            self.set_min_output_buffer(port, self.min_output_buffer(0))

    def on_start(self, resumed: bool) -> None:
        self._input_end.reset()
        self._had_ended = self._flushed = False
        if not resumed:
            self._emulator.restart()
            self._ready: np.ndarray = np.zeros((len(self._outputs), 0), np.complex64)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if self._ready.size or self._input_end.may_have_ended() else 1]

    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        samples, room = input_items[0], len(output_items[0])
        # Only if the input had ended before this call began is its last sample surely in it.
        ended, self._had_ended = self._had_ended, self._input_end.ended()
        if not self._ready.size:
            if self._flushed:
                return WORK_DONE
            if len(samples):
                self._feed(samples[:room])
            elif ended:
                self._ready, self._flushed = np.atleast_2d(self._emulator.finish()), True
        count = min(self._ready.shape[1], room)
        for out, row in zip(output_items, self._ready):
            out[:count] = row[:count]
        self._ready = self._ready[:, count:]
        return count

    def _feed(self, samples: np.ndarray) -> None:
        # After unlock() GNU Radio counts items from zero again, and the emulator does not.
        emulator = self._emulator
        read_before = emulator.samples_in - self.nitems_read(0)
        written_before = emulator.samples_out - self.nitems_written(0)
        for tag in self.get_tags_in_window(0, 0, len(samples)):
            index = emulator.channel.output_index(read_before + tag.offset)
            offset = max(index, emulator.samples_out) - written_before
            for port in self._outputs:
                self.add_item_tag(port, offset, tag.key, tag.value, tag.srcid)
        self._ready = np.atleast_2d(emulator.feed(samples))
        self.consume(0, len(samples))
        if time.monotonic() - self._plotted_at > _PLOT_SECONDS:
            self._plot()

    def _plot(self) -> None:
        self._plotted_at = time.monotonic()
        if not pmt.is_null(self.message_subscribers(_RESPONSE)):
            sample_rate = self._emulator.channel.settings.sample_rate
            gains = self._emulator.response(_PLOT_FREQUENCIES * sample_rate)[0]
            metadata = make_dict({"response": pmt.init_c32vector(len(gains), gains.tolist())})
            gains_db = 20 * np.log10(np.maximum(np.abs(gains), _LEAST_GAIN))
            vector = pmt.init_f32vector(len(gains), gains_db.tolist())
            self.message_port_pub(_RESPONSE, pmt.cons(metadata, vector))

    def _follow(self, message: Pmt) -> None:
        try:
            self._emulator.change(**_settings_in(message))
        except (ValueError, TypeError) as error:
            self.warn("ignored a message: %s", error)


def _settings_in(message: Pmt) -> dict[str, Any]:
    """The settings in a (name . value) pair or in a dictionary."""
    is_one = pmt.is_pair(message) and pmt.is_symbol(pmt.car(message))
    entries, settings = pmt.list1(message) if is_one else message, {}
    while not pmt.is_null(entries):
        if not pmt.is_pair(entries) or not pmt.is_pair(entry := pmt.car(entries)):
            raise ValueError("it is neither a (name . value) pair nor a dictionary")
        name, value = str(pmt.car(entry)), pmt.cdr(entry)
        if name not in _NAMES:
            raise ValueError(f"{name:.40} is not one of {', '.join(_NAMES)}")
        settings[name] = to_real(name, value) if is_real(value) else str(value)
        entries = pmt.cdr(entries)
    return settings


class channel_emulator(HierBlock):
    """Multipath fading, carrier and clock offset, phase noise, AWGN and interference on a stream.

    The arguments are those of `channel.Channel`. `change(snr_db=8)` sets any of them while it
    runs, and so does a pair or a dictionary on the port "settings". Tags stay on their samples.
    Each of `antennas` has an output. The port "response" has the first one's gain in dB at 256
    frequencies across the sample rate.

    >>> emulator = channel_emulator("TDLC300", sample_rate=5e6, doppler_hz=100, snr_db=20)
    >>> emulator.change(profile="EVA", snr_db=25)
    >>> emulator.settings.snr_db
    25
    """

    def __init__(
        self,
        profile: ProfileLike = "awgn",
        sample_rate: float = 1e6,
        doppler_hz: float = 0.0,
        snr_db: float | None = None,
        seed: int = 0,
        **more_settings: Any,
    ) -> None:
        settings = Settings(profile, sample_rate, doppler_hz, snr_db, seed, **more_settings)
        size, antennas = gr.sizeof_gr_complex, settings.antennas
        super().__init__(
            "channel_emulator",
            gr.io_signature(1, 1, size),
            gr.io_signature(antennas, antennas, size),
        )
        self._emulator = Emulator(settings)
        # A Python block cannot see the end of its input; it can see this block's.
        before = blocks.copy(size)
        self._block = _ChannelBlock(self._emulator, compat.EndWatch(before))
        self.connect(self, before, self._block)
        for port in range(antennas):
            self.connect((self._block, port), (self, port))
        self.message_port_register_hier_in("settings")
        self.message_port_register_hier_out("response")
        self.msg_connect(self, "settings", self._block, "settings")
        self.msg_connect(self._block, "response", self, "response")

    @property
    def error(self) -> Exception | None:
        """What ended the flowgraph, if this block did."""
        return self._block.error

    @property
    def settings(self) -> Settings:
        return self._emulator.channel.settings

    @property
    def noise_power(self) -> float:
        """The variance of the noise now being added to each sample."""
        return self._emulator.channel.noise_power

    def change(self, **settings: Any) -> None:
        """Change settings from the next sample on. If one is refused, none changes."""
        self._emulator.change(**settings)

    def set_snr_db(self, snr_db: float | None) -> None:
        self.change(snr_db=snr_db)

    def set_doppler_hz(self, doppler_hz: float) -> None:
        self.change(doppler_hz=doppler_hz)

    def set_profile(self, profile: ProfileLike) -> None:
        self.change(profile=profile)
