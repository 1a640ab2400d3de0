"""MMSE-scaled samples to packed bytes."""

from typing import Any

import numpy as np
import pmt

from ... import checks
from ...codes.shaped import ShapedCode
from ..parameters import checked_code
from .frame_stream import FrameStream
from .samples import SampleFormat

CRC_TAG = pmt.intern("crc_ok")
MAX_THREADS = 64
_VERDICTS = (pmt.PMT_F, pmt.PMT_T)


class decoder(FrameStream):
    """Turns each frame of samples from `mmse_scaler` into `code.k // 8` bytes.

    A frame begins `sample_offset` samples after its `polar_frame` tag. Until a tag comes, frames
    are counted from the first sample, unless `wait_for_tag` is set. If the code has a CRC, each
    frame's first byte carries its verdict in a `crc_ok` tag, and `crc_failures` counts the bad.

    >>> from gnuradio import blocks, gr
    >>> code = pl.preset(256, 1)
    >>> source, sink = blocks.vector_source_b([7] * 32), blocks.vector_sink_b()
    >>> flowgraph = gr.top_block()
    >>> link = pl.encoder(code), pl.mmse_scaler(code, 20), pl.decoder(code)
    >>> flowgraph.connect(source, *link, sink)
    >>> flowgraph.run()
    >>> list(sink.data()) == [7] * 32
    True
    """

    def __init__(
        self,
        code: ShapedCode,
        dtype: str = "complex",
        sample_offset: int = 0,
        threads: int = 1,
        wait_for_tag: bool = False,
    ):
        samples = SampleFormat.named(dtype)
        frame_items = checked_code(code).n // samples.dimensions
        threads = checks.whole("threads", threads, 1, MAX_THREADS)
        super().__init__(
            "polarlattice_decoder", samples.dtype, frame_items, np.uint8, code.k // 8,
            aligns=True, sample_offset=sample_offset, wait_for_tag=wait_for_tag, threads=threads,
        )  # fmt: skip
        code.warm_up()
        self.code, self._samples, self._threads = code, samples, threads
        self.crc_failures = 0

    def convert(self, frames: np.ndarray) -> np.ndarray:
        decoded = self.code.decode_scaled(
            frames.view(np.float32), threads=self._threads, gain=self._samples.gain
        )
        if decoded.ok is not None:
            verdicts: Any = decoded.ok.tolist()
            self.crc_failures += verdicts.count(False)
            self.tag_frames(CRC_TAG, [_VERDICTS[ok] for ok in verdicts])
        return decoded.data
