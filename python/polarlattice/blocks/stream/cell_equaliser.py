"""gr-digital's OFDM frames to equalised cells and their variances."""

from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ...modem.pilot_equaliser import PilotEqualiser, Sets
from ..base import Block

MAX_FRAME_BINS = 1 << 24
_TAPS, _OFFSET = "ofdm_sync_chan_taps", "ofdm_sync_carr_offset"


class cell_equaliser(Block):
    """Stands in for gr-digital's OFDM Frame Equalizer and Serializer, and slices nothing.

    The input is a payload's spectra with DC in the middle. Its first has the tags `frame_tag`, in
    symbols, and "ofdm_sync_chan_taps". The outputs are the data cells, y / h, and their variances.
    Both carry the first spectrum's other tags and `length_tag`. If the input has that tag too, as
    from a header, it says how many cells to keep.
    """

    def __init__(
        self,
        fft_len: int,
        occupied_carriers: Sets,
        pilot_carriers: Sets,
        pilot_symbols: Sets,
        symbols_skipped: int = 0,
        frame_tag: str = "frame_len",
        length_tag: str = "packet_len",
    ):
        self._equaliser = PilotEqualiser(
            fft_len, occupied_carriers, pilot_carriers, pilot_symbols, symbols_skipped
        )
        if not all(isinstance(name, str) and name for name in (frame_tag, length_tag)):
            raise ValueError(f"frame_tag={frame_tag!r} and length_tag={length_tag!r} need names")
        inputs = [(np.complex64, (fft_len,))]
        super().__init__("polarlattice_cell_equaliser", inputs, [np.complex64, np.float32])
        self._frame_tag, self._length_tag = frame_tag, length_tag
        self.set_tag_propagation_policy(gr.TPP_DONT)

    def on_start(self, resumed: bool) -> None:
        self._tags: dict[str, Any] = {}
        self._spectra: list[np.ndarray] = []
        self._missing = 0  # symbols of the frame being gathered
        self._ready: tuple[np.ndarray, ...] = np.zeros(0), np.zeros(0)

    def on_stop(self, finished: bool) -> None:
        if finished and self._missing:
            self.warn("the stream ended %d symbols before its last frame did", self._missing)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if len(self._ready[0]) else 1]

    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        spectra = input_items[0]
        if len(spectra) and not len(self._ready[0]):
            if not self._missing:
                self._begin_frame()
            self._spectra.append(spectra[: self._missing].copy())
            self.consume(0, len(self._spectra[-1]))
            self._missing -= len(self._spectra[-1])
            if not self._missing:
                self._end_frame()
        count = min(len(self._ready[0]), *map(len, output_items))
        for output, values in zip(output_items, self._ready):
            output[:count] = values[:count]
        self._ready = tuple(values[count:] for values in self._ready)
        return count

    def _begin_frame(self) -> None:
        tags = {str(tag.key): tag.value for tag in self.get_tags_in_window(0, 0, 1)}
        size = self._equaliser.fft_len
        symbols, taps = tags.get(self._frame_tag, pmt.PMT_NIL), tags.get(_TAPS, pmt.PMT_NIL)
        if not pmt.is_integer(symbols) or not 0 < pmt.to_long(symbols) <= MAX_FRAME_BINS // size:
            raise ValueError(
                f"a frame must begin with a {self._frame_tag} tag of 1 to {MAX_FRAME_BINS // size} "
                f"symbols; this one has the tags {sorted(tags)}"
            )
        if not pmt.is_c32vector(taps) or pmt.length(taps) != size:
            raise ValueError(
                f"a frame needs a tag {_TAPS} of {size} gains, from OFDM Channel Estimation"
            )
        self._tags, self._spectra, self._missing = tags, [], pmt.to_long(symbols)

    def _end_frame(self) -> None:
        tags = self._tags
        taps = np.array(pmt.c32vector_elements(tags.pop(_TAPS)))
        offset = pmt.to_long(tags.pop(_OFFSET, pmt.from_long(0)))
        del tags[self._frame_tag]
        cells, variances = self._equaliser.equalise(np.concatenate(self._spectra), taps, offset)
        kept = max(pmt.to_long(tags[self._length_tag]), 0) if self._length_tag in tags else None
        self._ready = cells[:kept], variances[:kept]
        tags[self._length_tag] = pmt.from_long(len(self._ready[0]))
        for port in range(2 if len(self._ready[0]) else 0):
            for key, value in tags.items():
                self.add_item_tag(port, self.nitems_written(port), pmt.intern(key), value)
