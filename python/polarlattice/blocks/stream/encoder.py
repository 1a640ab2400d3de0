"""Packed bytes to shaped samples, or to layered cells."""

from collections.abc import Callable

import numpy as np
from gnuradio import blocks, gr

from ...codes.shaped import ShapedCode
from ...modem.layered_code import Layers
from .. import compat
from ..base import HierBlock
from ..parameters import checked_code
from .frame_stream import FrameStream
from .samples import SampleFormat, checked_layers

_Encode = Callable[[np.ndarray, np.ndarray], object]  # from rows of bytes, into rows of samples


class _Frames(FrameStream):
    encode: _Encode

    def convert_into(self, frames: np.ndarray, output: np.ndarray) -> None:
        self.encode(frames, output)


class _Encoder(HierBlock):
    def __init__(
        self, name: str, size: int, dtype: type, items: int, length_tag: str, encode: _Encode
    ):
        stream = _Frames(
            name, np.uint8, size, dtype, items, tags_frames=True, length_tag=length_tag
        )
        super().__init__(
            name,
            gr.io_signature(1, 1, gr.sizeof_char),
            gr.io_signature(1, 1, np.dtype(dtype).itemsize),
        )
        # No block is told that its input has ended, but a sink beside it is seen to finish.
        witness = blocks.null_sink(gr.sizeof_char)
        stream.encode, stream.input_end = encode, compat.EndWatch(witness)
        self._stream = stream
        self.connect(self, stream, self)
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


class encoder(_Encoder):
    """Turns every `code.k // 8` bytes into a frame of samples with unit mean power.

    A frame is `code.n` floats, or half as many complex samples, and starts with a `polar_frame`
    tag that holds its length. A stream that ends mid-frame is padded with zero bytes.
    Ahead of a throttle or a radio, `set_max_output_buffer(8192)` keeps the delay short.

    With a `length_tag`, each packet of a tagged stream is padded to whole frames, and its tag then
    counts samples.

    >>> from gnuradio import blocks, gr
    >>> code = pl.preset(256, 1)
    >>> source, sink = blocks.vector_source_b([7] * 64), blocks.vector_sink_c()
    >>> flowgraph = gr.top_block()
    >>> flowgraph.connect(source, pl.encoder(code), sink)
    >>> flowgraph.run()
    >>> len(sink.data()), [tag.offset for tag in sink.tags()]
    (256, [0, 128])
    """

    def __init__(self, code: ShapedCode, dtype: str = "complex", length_tag: str = ""):
        samples = SampleFormat.named(dtype)
        checked_code(code).warm_up()

        def encode(frames: np.ndarray, output: np.ndarray) -> None:
            code.encode(frames, gain=1 / samples.gain, out=output.view(np.float32))

        shape = code.k // 8, samples.dtype, code.n // samples.dimensions
        super().__init__("polarlattice_encoder", *shape, length_tag, encode)
        self.code = code


class layered_encoder(_Encoder):
    """Turns every `layers.group_bytes` bytes into `layers.group_cells` cells of unit mean power.

    A group is its frame: tags, padding and buffers are as for `encoder`.
    """

    def __init__(self, layers: Layers, length_tag: str = ""):
        checked_layers(layers).warm_up()

        def encode(groups: np.ndarray, output: np.ndarray) -> None:
            output[:] = layers.encode(groups.reshape(-1, layers.code.k // 8))

        shape = layers.group_bytes, np.complex64, layers.group_cells
        super().__init__("polarlattice_layered_encoder", *shape, length_tag, encode)
        self.layers = layers
