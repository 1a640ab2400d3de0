"""Integer coordinates to the points of a lattice with no power constraint."""

import numpy as np

from ...codes.lattice import Lattice, checked_lattice
from ..stream.frame_stream import FrameStream
from ..stream.samples import SampleFormat

EXACT_IN_FLOAT32 = 1 << 24


class lattice_encoder(FrameStream):
    """Turns each `lattice.n` int32 coordinates into a lattice point, in lattice units.

    Each point's first sample carries a `polar_frame` tag. `inexact_frames` counts the points that
    were too large for float32 samples.

    >>> from gnuradio import blocks, gr
    >>> lattice = pl.barnes_wall(16)
    >>> source, sink = blocks.vector_source_i([1] * 16), blocks.vector_sink_f()
    >>> flowgraph = gr.top_block()
    >>> flowgraph.connect(source, pl.lattice_encoder(lattice), sink)
    >>> flowgraph.run()
    >>> bool(lattice.contains(np.array(sink.data())))
    True
    """

    def __init__(self, lattice: Lattice, dtype: str = "float"):
        self._samples = SampleFormat.named(dtype)
        n = checked_lattice(lattice).n
        super().__init__(
            "polarlattice_lattice_encoder", np.int32, n,
            self._samples.dtype, n // self._samples.dimensions, tags_frames=True,
        )  # fmt: skip
        lattice.point(np.zeros(n, np.int32))  # loads the kernel
        self.lattice = lattice
        self.inexact_frames = 0

    def convert(self, frames: np.ndarray) -> np.ndarray:
        points = self.lattice.point(frames)
        if inexact := int(np.sum(np.abs(points).max(axis=1) > EXACT_IN_FLOAT32)):
            self.inexact_frames += inexact
            self.warn("%d points pass 2^24 and lose digits; use smaller coordinates", inexact)
        return points.astype(np.float32).view(self._samples.dtype)
