"""The modem's defence against fading, on its own: for any waveform that has cells."""

import dataclasses
import functools
import hashlib

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..codes.engine.messages import as_messages
from ..codes.shaped import Decoded, ShapedCode
from ..kernels.dsp.ofdm.sending import fill_cells
from .ofdm.grid import MAX_LAYERS
from .ofdm.header import MAX_TILT_DB
from .ofdm.layers import decode_layers
from .ofdm.modulator import mixing, spread_codewords
from .ofdm.numerology import MAX_DATA_CELLS
from .payload import byte_scrambler

_ORDER_SEED = b"polarlattice layers"
_LEAST_VARIANCE = 2e-6  # with less, float32 could not factor a comb's matrix
_LARGEST = 1e6  # no cell of unit power comes near this, and sums of such values stay finite


@dataclasses.dataclass(frozen=True)
class Layers:
    """Mixes `count` codewords, the layers of a group, over cells that may each fade on their own.

    A cell is any complex value that meets one gain, such as one tone of one OFDM symbol. The layers
    are decoded one after another, so the first needs more power on a selective channel, and gets
    `tilt_db` more. docs/formats.md defines the cells.

    >>> layers = pl.Layers(pl.preset(256, 1), count=4)
    >>> cells = layers.encode(b"Four codewords! " * 8)
    >>> variances = np.where(np.arange(512) % 10, 0.01, np.inf)  # a tenth of the cells is lost
    >>> data, ok = layers.decode(cells, variances)
    >>> cells.shape, data.shape, data[0, :16].tobytes(), ok.tolist()
    ((1, 512), (4, 32), b'Four codewords! ', [True, True, True, True])
    """

    code: ShapedCode
    count: int = 6
    tilt_db: float = 4.0

    def __post_init__(self) -> None:
        if not isinstance(self.code, ShapedCode):
            raise TypeError(f"code={self.code!r:.60} is not a code; use pl.preset, design or load")
        most = min(MAX_LAYERS, MAX_DATA_CELLS // (self.code.n // 2))
        object.__setattr__(self, "count", checks.whole("count", self.count, 1, most))
        object.__setattr__(self, "tilt_db", checks.real("tilt_db", self.tilt_db, 0, MAX_TILT_DB))

    @property
    def group_bytes(self) -> int:
        return self.count * self.code.k // 8

    @property
    def group_cells(self) -> int:
        return self.count * self.code.n // 2

    def warm_up(self) -> None:
        """Compile or load every kernel that `encode` and `decode` may need."""
        self.code.warm_up()
        self.decode(self.encode(bytes(self.group_bytes)), 0.0)

    def encode(self, data: ArrayLike | bytes) -> np.ndarray:
        """Bytes (groups * count, k // 8) to complex64 cells (groups, group_cells) of unit power."""
        rows = as_messages(data, self.code.k // 8, crc_bits=0)
        groups, rest = divmod(len(rows), self.count)
        if rest:
            raise ValueError(
                f"{len(rows)} codewords are not whole groups of {self.count}; pad them"
            )
        places = _places(self.count, self.code.n // 2)
        spread = spread_codewords(self.code.encode(self._scrambled(rows)))
        cells = np.empty((groups, self.group_cells), np.complex64)
        ones, no_header = (
            np.ones(self.group_cells, np.complex64),
            np.empty((groups, 0), np.complex64),
        )
        fill_cells(
            ones, np.empty(0, np.int32), places, *mixing(self.count, self.tilt_db),
            no_header, spread.reshape(groups, *places.shape), cells,
        )  # fmt: skip
        return cells

    def decode(self, cells: ArrayLike, noise_variance: ArrayLike) -> Decoded:
        """Equalised cells (groups, group_cells), y / h, to a row and a verdict for each codeword.

        `noise_variance` is each cell's, N0 / |h|², as anything that broadcasts to them. A cell is
        erased if it or its variance is infinite or NaN.
        """
        matched, snrs = self._weighed(cells, noise_variance)
        data, ok = np.empty(0, np.uint8), np.empty(0, bool)
        if len(snrs):
            places = _places(self.count, self.code.n // 2)[np.newaxis]
            data, ok, *_ = decode_layers(self.code, self.tilt_db, matched, snrs, [places])
        return Decoded(self._scrambled(data), ok.ravel() if self.code.crc_bits else None)

    def _scrambled(self, data: np.ndarray) -> np.ndarray:
        """Layers that were alike would not be noise to each other."""
        size = self.code.k // 8
        groups = data.reshape(-1, self.count, size) ^ byte_scrambler(self.count, size)
        return groups.reshape(-1, size)

    def _weighed(self, cells: ArrayLike, variance: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Each cell over its variance, and its SNR."""
        values, variances, size = np.asarray(cells), np.asarray(variance), self.group_cells
        if values.dtype.kind != "c":
            raise TypeError(f"cells are of type {values.dtype}; pass complex numbers")
        if values.ndim not in (1, 2) or values.shape[-1] != size:
            raise ValueError(f"cells have shape {values.shape}; pass (groups, {size})")
        if variances.dtype.kind not in "fiu":
            raise TypeError(f"noise_variance is of type {variances.dtype}; pass real numbers")
        if (variances < 0).any():
            raise ValueError("noise_variance is negative somewhere; use 0 up to infinity")
        values = values.reshape(-1, size)
        try:
            variances = np.broadcast_to(variances, values.shape)
        except ValueError:
            raise ValueError(
                f"noise_variance has shape {variances.shape}; pass one that fits {values.shape}"
            ) from None
        with np.errstate(all="ignore"):
            snrs = 1 / np.maximum(variances.astype(np.float32), np.float32(_LEAST_VARIANCE))
            matched = values.astype(np.complex64) * snrs
            erased = ~(np.abs(matched) < _LARGEST * (1 + snrs))
        matched[erased] = snrs[erased] = 0
        return np.ascontiguousarray(matched), np.ascontiguousarray(snrs)


@functools.lru_cache(16)
def _places(layers: int, combs: int) -> np.ndarray:
    """Each output's cell. A pseudo-random order suits any number of tones."""
    words = np.frombuffer(hashlib.shake_128(_ORDER_SEED).digest(4 * layers * combs), "<u4")
    return np.argsort(words, kind="stable").astype(np.int32).reshape(layers, combs)
