"""Packed bytes to shaped samples."""

import numpy as np
from gnuradio import blocks, gr

from ...codes.shaped import ShapedCode
from .. import compat
from ..base import HierBlock
from ..parameters import checked_code
from .frame_stream import FrameStream
from .samples import SampleFormat


class _Frames(FrameStream):
    def __init__(self, code: ShapedCode, samples: SampleFormat):
        frame_items = code.n // samples.dimensions
        super().__init__(
            "polarlattice_encoder", np.uint8, code.k // 8, samples.dtype, frame_items,
            tags_frames=True,
        )  # fmt: skip
        self._code, self._samples = code, samples

    def convert_into(self, frames: np.ndarray, output: np.ndarray) -> None:
        self._code.encode(frames, gain=1 / self._samples.gain, out=output.view(np.float32))


class encoder(HierBlock):
    """Turns every `code.k // 8` bytes into a frame of samples with unit mean power.

    A frame is `code.n` floats, or half as many complex samples, and starts with a `polar_frame`
    tag that holds its length. A stream that ends mid-frame is padded with zero bytes.
    Ahead of a throttle or a radio, `set_max_output_buffer(8192)` keeps the delay short.

    >>> from gnuradio import blocks, gr
    >>> code = pl.preset(256, 1)
    >>> source, sink = blocks.vector_source_b([7] * 64), blocks.vector_sink_c()
    >>> flowgraph = gr.top_block()
    >>> flowgraph.connect(source, pl.encoder(code), sink)
    >>> flowgraph.run()
    >>> len(sink.data()), [tag.offset for tag in sink.tags()]
    (256, [0, 128])
    """

    def __init__(self, code: ShapedCode, dtype: str = "complex"):
        samples = SampleFormat.named(dtype)
        checked_code(code).warm_up()
        super().__init__(
            "polarlattice_encoder",
            gr.io_signature(1, 1, gr.sizeof_char),
            gr.io_signature(1, 1, np.dtype(samples.dtype).itemsize),
        )
        self.code = code
        self._stream = _Frames(code, samples)
        # No block is told that its input has ended, but a sink beside it is seen to finish.
        witness = blocks.null_sink(gr.sizeof_char)
        self._stream.input_end = compat.EndWatch(witness)
        self.connect(self, self._stream, self)
        self.connect(self, witness)

    def set_max_output_buffer(self, *port_and_items: int) -> None:
        """Hold about this many samples, in place of 1.5 million. Call it before the start."""
        self._stream.set_max_output_buffer(*port_and_items)

    @property
    def frames(self) -> int:
        return self._stream.frames

    @property
    def padded_items(self) -> int:
        return self._stream.padded_items

    @property
    def error(self) -> Exception | None:
        return self._stream.error
