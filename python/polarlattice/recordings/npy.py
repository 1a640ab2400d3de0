"""A complex array as `numpy.save` keeps it. Nothing is unpickled."""

import contextlib
import functools
import io
import math
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.lib import format as numpy_format

from ..storage import PathLike, atomic_write
from .datatypes import to_bytes
from .recording import CHUNK_BYTES, MAX_CHANNELS, Append, Recording, cut_short, file_span, read_span

TITLE = "a NumPy array"
_MAX_HEADER_BYTES = 1 << 12


def recognises(start: bytes) -> bool:
    return start.startswith(numpy_format.MAGIC_PREFIX)


def _header(path: Path) -> tuple[tuple[int, ...], bool, np.dtype, int]:
    """The shape, whether the order is Fortran's, the type, and where the values begin."""
    with open(path, "rb") as file:
        start = io.BytesIO(file.read(_MAX_HEADER_BYTES))
    try:
        is_short = numpy_format.read_magic(start)[0] == 1
        parse = (
            numpy_format.read_array_header_1_0 if is_short else numpy_format.read_array_header_2_0
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            shape, is_fortran, dtype = parse(start)
    except Exception as error:  # the header is Python's syntax, and fails in as many ways
        raise ValueError(f"its header is cut short or damaged ({str(error)[:80]})") from None
    return shape, is_fortran, dtype, start.tell()


def _interleaved(path: Path, start: int, rows: int, count: int, width: int) -> Iterator[bytes]:
    step = max(CHUNK_BYTES // (rows * width), 1)
    with open(path, "rb") as file:
        for first in range(0, count, step):
            parts = []
            for row in range(rows):
                file.seek(start + (row * count + first) * width)
                raw = b"".join(read_span(file, min(step, count - first) * width))
                parts.append(np.frombuffer(raw, f"V{width}"))
            yield np.stack(parts, axis=1).tobytes()


def read(path: Path, salvage: bool) -> Recording:
    shape, is_fortran, dtype, start = _header(path)
    if dtype.kind != "c":
        raise ValueError(f"its type is {str(dtype)[:40]}; the receiver needs complex samples")
    axes = [length for length in (shape[::-1] if is_fortran else shape) if length != 1]
    channels = max(min(axes), 1) if len(axes) == 2 else 1
    if len(axes) > 2 or channels > MAX_CHANNELS or min(shape, default=0) < 0:
        raise ValueError(f"its shape is {shape}; use (count,), or (antennas, count)")
    in_rows = channels > 1 and axes[0] < axes[1]
    size, present, faults = math.prod(shape) * dtype.itemsize, path.stat().st_size - start, []
    if size > present and in_rows:
        raise ValueError(f"its header states {size} bytes of samples, but only {present} follow")
    if size > present:
        faults.append(f"{path}: {cut_short('npy', size, present, salvage)}")
    elif size < present:
        faults.append(f"{path}: the {present - size} bytes after its first array are not used")
    size = min(size, present)
    pieces = functools.partial(file_span, path, start, size)
    if in_rows:
        pieces = functools.partial(_interleaved, path, start, channels, axes[1], dtype.itemsize)
    component = np.dtype(f"{dtype.byteorder}f{dtype.itemsize // 2}")
    return Recording(path, component, size, pieces, warnings=tuple(faults), channels=channels)


@contextlib.contextmanager
def write(path: PathLike, antennas: int) -> Iterator[Append]:
    """complex64. Antennas that are interleaved are the rows of an array in Fortran's order."""
    with atomic_write(path) as file:

        def write_header(count: int) -> None:  # numpy pads it to 128 bytes for any count
            shape = (antennas, count) if antennas > 1 else (count,)
            header = {"descr": "<c8", "fortran_order": antennas > 1, "shape": shape}
            numpy_format.write_array_header_1_0(file, header)

        write_header(0)
        start = file.tell()
        yield lambda samples: file.write(to_bytes(samples, np.dtype("<f4")))
        count = (file.tell() - start) // (8 * antennas)
        file.seek(0)
        write_header(count)
