"""The gain that turns lattice decoding into near-optimal decoding of a shaped code."""

from typing import Any

import numpy as np
import pmt

from ... import checks
from ...codes.shaped import ShapedCode
from ..base import Block
from ..parameters import checked_code
from .frame_stream import batch_items
from .samples import SampleFormat

SNR_KEY = pmt.intern("snr_db")
MAX_SNR_DB = 200


def _number_in(message: Any) -> float | None:
    """The number in a bare number, a (name . number) pair, or the snr_db of a dict or a PDU."""
    if pmt.is_pair(message):
        head = pmt.car(message)
        if pmt.is_symbol(head):
            message = pmt.cdr(message)
        else:
            entries = head if pmt.is_uniform_vector(pmt.cdr(message)) else message
            try:
                message = pmt.dict_ref(entries, SNR_KEY, pmt.PMT_NIL)
            except (ValueError, TypeError, RuntimeError):  # some pair that is no dictionary
                return None
    is_number = pmt.is_real(message) or pmt.is_integer(message) or pmt.is_uint64(message)
    return float(pmt.to_python(message)) if is_number else None


class mmse_scaler(Block):
    """Scales samples, whose signal part has unit power, for the decoder.

    The SNR can change while running: by `set_snr_db`, by a message on the port `snr_db`, or from
    the very sample that carries an `snr_db` tag.

    >>> from gnuradio import blocks, gr
    >>> code = pl.preset(256, 1)
    >>> source, sink = blocks.vector_source_f([1]), blocks.vector_sink_f()
    >>> flowgraph = gr.top_block()
    >>> flowgraph.connect(source, pl.mmse_scaler(code, 10, "float"), sink)
    >>> flowgraph.run()
    >>> round(sink.data()[0], 1)
    0.9
    """

    def __init__(self, code: ShapedCode, snr_db: float, dtype: str = "complex"):
        items = SampleFormat.named(dtype).dtype
        super().__init__("polarlattice_mmse_scaler", [items], [items])
        self.code = checked_code(code)
        self.set_snr_db(snr_db)
        self.on_message("snr_db", self._follow)
        self.ask_for_buffers(batch_items(items), batch_items(items))

    def snr_db(self) -> float:
        return self._snr_db

    def set_snr_db(self, snr_db: float) -> None:
        snr_db = checks.real("snr_db", snr_db, -MAX_SNR_DB, MAX_SNR_DB)
        self._gain = np.float32(self.code.mmse_gain(snr_db))
        self._snr_db = snr_db

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1]

    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        count = min(len(input_items[0]), len(output_items[0]))
        source, target, done = input_items[0], output_items[0], 0
        for tag in self.get_tags_in_window(0, 0, count, SNR_KEY):
            change = tag.offset - self.nitems_read(0)
            self._scale(source[done:change], target[done:change])
            self._follow(tag.value)
            done = change
        self._scale(source[done:count], target[done:count])
        self.consume(0, count)
        return count

    def _scale(self, source: np.ndarray, target: np.ndarray) -> None:
        with np.errstate(all="ignore"):
            np.multiply(source.view(np.float32), self._gain, out=target.view(np.float32))

    def _follow(self, message: Any) -> None:
        snr_db = _number_in(message)
        if snr_db is not None and abs(snr_db) <= MAX_SNR_DB:
            self.set_snr_db(snr_db)
        else:
            self.warn("ignored %.60s: it holds no SNR within %d dB of zero", message, MAX_SNR_DB)
