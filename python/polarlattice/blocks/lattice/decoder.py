"""Noisy points of a lattice with no power constraint, to points or their coordinates."""

import numpy as np

from ... import checks
from ...codes.lattice import SIGMA_RANGE, Lattice, checked_lattice
from ..stream.frame_stream import FrameStream
from ..stream.samples import SampleFormat
from .encoder import EXACT_IN_FLOAT32

OUTPUTS = ("coordinates", "points")


class lattice_decoder(FrameStream):
    """Decodes each frame of samples, in lattice units, for noise `sigma` or the lattice's own.

    `output` is "coordinates" (int32) or "points" (the type of the input). Frames are found as in
    `decoder`. `spoilt_frames` counts those with a sample beyond ±2^24 or not a number, which is
    taken as zero, and those whose coordinates overflow.

    >>> from gnuradio import blocks, gr
    >>> lattice = pl.barnes_wall(16)
    >>> source, sink = blocks.vector_source_i([5] * 16), blocks.vector_sink_i()
    >>> flowgraph = gr.top_block()
    >>> flowgraph.connect(source, pl.lattice_encoder(lattice), pl.lattice_decoder(lattice), sink)
    >>> flowgraph.run()
    >>> list(sink.data()) == [5] * 16
    True
    """

    def __init__(
        self,
        lattice: Lattice,
        dtype: str = "float",
        output: str = "coordinates",
        sigma: float | None = None,
        sample_offset: int = 0,
    ):
        samples = SampleFormat.named(dtype)
        items = checked_lattice(lattice).n // samples.dimensions
        if output not in OUTPUTS:
            raise ValueError(f'output={output!r} is unknown; use "coordinates" or "points"')
        self._point_dtype = samples.dtype if output == "points" else None
        out_dtype, out_items = (
            (samples.dtype, items) if output == "points" else (np.int32, lattice.n)
        )
        super().__init__(
            "polarlattice_lattice_decoder", samples.dtype, items, out_dtype, out_items,
            tags_frames=output == "points", aligns=True, sample_offset=sample_offset,
        )  # fmt: skip
        lattice.warm_up()
        self.lattice = lattice
        self.spoilt_frames = 0
        self.set_sigma(sigma)

    def set_sigma(self, sigma: float | None) -> None:
        self._sigma = None if sigma is None else checks.real("sigma", sigma, *SIGMA_RANGE)

    def convert(self, frames: np.ndarray) -> np.ndarray:
        samples = frames.view(np.float32)
        fits = np.abs(samples) <= EXACT_IN_FLOAT32
        points = self.lattice.decode(np.where(fits, samples, 0), self._sigma)
        if self._point_dtype:
            result: np.ndarray = points.astype(np.float32).view(self._point_dtype)
        else:
            coordinates = self.lattice.coordinates(points)
            result = coordinates.astype(np.int32)
            fits &= result == coordinates
        if spoilt := int(np.sum(~fits.all(axis=1))):
            self.spoilt_frames += spoilt
            self.warn("%d frames hold samples that are too large or not numbers", spoilt)
        return result
