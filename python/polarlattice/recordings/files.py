"""Samples in files: raw complex64, and SigMF with its metadata."""

import contextlib
import hashlib
import json
import math
import os
import re
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any, BinaryIO

import numpy as np

from .. import __version__
from ..storage import PathLike, atomic_write, read_text

RAW_SUFFIXES = (".cf32", ".fc32", ".cfile")
SIGMF_SUFFIXES = (".sigmf-data", ".sigmf-meta")
STANDARD_STREAM = "-"
WRITTEN_DATATYPES = {"cf32": "cf32_le", "ci16": "ci16_le", "ci8": "ci8"}
MAX_METADATA_BYTES = 1 << 26
CHUNK_SAMPLES = 1 << 18

_COMPLEX_DATATYPE = re.compile(r"c((f32|f64|[iu]32|[iu]16)(_le|_be)?|[iu]8(_le|_be)?)")
_RAW_COMPONENT = np.dtype("<f4")


def _sigmf() -> ModuleType:
    try:
        import sigmf
    except ImportError:
        raise OSError(
            "SigMF files need the sigmf package: pip install sigmf, or use a .cf32 file"
        ) from None
    return sigmf


def is_sigmf(path: PathLike) -> bool:
    """Tell SigMF from raw samples by the name, and refuse a name that is neither."""
    name = os.fspath(path)
    suffix = Path(name).suffix.lower()
    if suffix in SIGMF_SUFFIXES:
        return True
    is_pipe = os.path.exists(name) and not (os.path.isfile(name) or os.path.isdir(name))
    if suffix in RAW_SUFFIXES or name == STANDARD_STREAM or is_pipe:
        return False
    if suffix == ".sigmf":
        raise ValueError(
            f"{name} names a SigMF archive; use a .sigmf-data file (tar -xf unpacks an archive)"
        )
    raise ValueError(
        f"cannot tell what {name!r} holds; name a .cf32 file (raw complex64), a .sigmf-data file, "
        "- for a pipe, or usrp"
    )


def recording_files(path: PathLike) -> tuple[Path, ...]:
    """The samples' file, and after it the metadata's if there is one."""
    given = Path(path)
    if not is_sigmf(path):
        return (given,)
    capitals = given.suffix.isupper()
    return tuple(given.with_suffix(s.upper() if capitals else s) for s in SIGMF_SUFFIXES)


def _component(datatype: Any) -> np.dtype:
    """The type of I and of Q."""
    name = datatype.strip().lower() if isinstance(datatype, str) else ""
    if not _COMPLEX_DATATYPE.fullmatch(name):
        raise ValueError(
            f"core:datatype is {datatype!r}; the receiver needs complex samples, "
            "such as cf32_le, ci16_le or ci8"
        )
    return np.dtype(_sigmf().sigmffile.dtype_info(name)["component_dtype"])


def _to_complex(raw: bytes, component: np.dtype) -> np.ndarray:
    with np.errstate(over="ignore", invalid="ignore"):
        values = np.frombuffer(raw, component).astype(np.float32)
    if component.kind != "f":
        full_scale = 2.0 ** (8 * component.itemsize - 1)
        values /= full_scale
        if component.kind == "u":
            values -= 1
    return values.view(np.complex64)


def _to_bytes(samples: np.ndarray, component: np.dtype) -> bytes:
    values = np.ascontiguousarray(samples, np.complex64).view(np.float32)
    if component.kind == "i":
        values = np.rint(np.clip(values, -1, 1) * np.iinfo(component).max)
    return values.astype(component).tobytes()


@dataclass(frozen=True)
class Recording:
    """Where a recording's samples lie. `open_recording` makes one."""

    path: Path
    component: np.dtype = _RAW_COMPONENT
    sample_rate: float | None = None
    headers: tuple[tuple[int, int], ...] = ()  # (sample index, bytes to skip before it), in order
    trailing_bytes: int = 0

    @property
    def _sample_bytes(self) -> int:
        return 2 * self.component.itemsize

    @property
    def _data_bytes(self) -> int | None:
        if str(self.path) == STANDARD_STREAM or not self.path.is_file():
            return None
        skipped = self.trailing_bytes + sum(size for _, size in self.headers)
        return max(self.path.stat().st_size - skipped, 0)

    @property
    def samples(self) -> int | None:
        """How many whole samples there are, or None for a pipe."""
        size = self._data_bytes
        return None if size is None else size // self._sample_bytes

    def chunks(self, warn: Callable[[str], None]) -> Iterator[np.ndarray]:
        """The samples as complex64, a bounded piece at a time."""
        width, size = self._sample_bytes, self._data_bytes
        end = math.inf if size is None else size
        headers, position = list(reversed(self.headers)), 0
        with contextlib.ExitStack() as stack:
            piped = str(self.path) == STANDARD_STREAM
            file = sys.stdin.buffer if piped else stack.enter_context(open(self.path, "rb"))
            while position < end:
                while headers and headers[-1][0] * width <= position:
                    file.seek(headers.pop()[1], os.SEEK_CUR)
                stop = min(end, headers[-1][0] * width) if headers else end
                raw = file.read(int(min(CHUNK_SAMPLES * width, stop - position)))
                position += len(raw)
                spare = len(raw) % width
                if len(raw) >= width:
                    yield _to_complex(raw[: len(raw) - spare], self.component)
                if spare:
                    warn(f"{self.path} ends mid-sample; its last {spare} bytes are not used")
                if spare or not raw:
                    return


def _number(fields: dict[str, Any], key: str, default: float) -> float:
    value = fields.get(key)
    try:
        number = default if value is None else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not 0 <= number < 2**63:
        raise ValueError(f"{key} is {value!r}; it must be a number, 0 or more")
    return number


def _described_recording(data: Path, metadata: Any) -> Recording:
    """Only the fields that locate samples are checked: other tools' extras do no harm here."""
    if not isinstance(metadata, dict) or not isinstance(fields := metadata.get("global"), dict):
        raise ValueError('it has no "global" object')
    if (channels := _number(fields, "core:num_channels", 1)) != 1:
        raise ValueError(f"it has {channels:g} channels; save the one to decode on its own")
    if dataset := fields.get("core:dataset"):
        if not isinstance(dataset, str) or Path(dataset).name != dataset:
            raise ValueError(f"core:dataset is {dataset!r}; it must name a file in the same folder")
        data = data.with_name(dataset)
    captures = metadata.get("captures") or []
    if not isinstance(captures, list) or not all(isinstance(item, dict) for item in captures):
        raise ValueError('its "captures" is not a list of objects')
    headers = sorted(
        (int(_number(capture, "core:sample_start", 0)), size)
        for capture in captures
        if (size := int(_number(capture, "core:header_bytes", 0)))
    )
    return Recording(
        data,
        _component(fields.get("core:datatype")),
        _number(fields, "core:sample_rate", 0) or None,
        tuple(headers),
        int(_number(fields, "core:trailing_bytes", 0)),
    )


def open_recording(path: PathLike) -> Recording:
    """A raw complex64 file, "-" for standard input, or either file of a SigMF pair."""
    if not is_sigmf(path):
        return Recording(Path(path))
    data, meta = recording_files(path)
    if data.exists() and not meta.exists():
        raise ValueError(
            f"{data} has no {meta.name} beside it to give its sample format; "
            "if it is raw complex64, rename it to end in .cf32"
        )
    text = read_text(meta, MAX_METADATA_BYTES)
    try:
        return _described_recording(data, json.loads(text))
    except (ValueError, RecursionError) as error:
        raise ValueError(f"cannot read {meta} as SigMF metadata: {error}") from None


@contextlib.contextmanager
def open_output(path: PathLike) -> Iterator[BinaryIO]:
    """Standard output for "-", or else a file that takes its name only once it is whole."""
    if os.fspath(path) == STANDARD_STREAM:
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
    else:
        with atomic_write(path) as file:
            yield file


@contextlib.contextmanager
def write_recording(
    path: PathLike,
    datatype: str = "cf32",
    sample_rate: float | None = None,
    frequency_hz: float | None = None,
) -> Iterator[Callable[[np.ndarray], object]]:
    """Yield a function that appends samples. Nothing appears at `path` unless all goes well."""
    if datatype not in WRITTEN_DATATYPES:
        raise ValueError(f"datatype={datatype!r} is not one of {', '.join(WRITTEN_DATATYPES)}")
    if not is_sigmf(path):
        if datatype != "cf32":
            raise ValueError(f"{path} is raw cf32; name a .sigmf-data file to write {datatype}")
        with open_output(path) as file:
            yield lambda samples: file.write(_to_bytes(samples, _RAW_COMPONENT))
        return

    component = _component(WRITTEN_DATATYPES[datatype])
    fields: dict[str, Any] = {
        "core:datatype": WRITTEN_DATATYPES[datatype],
        "core:description": "Polar-lattice bursts",
        "core:recorder": f"gr-polarlattice {__version__}",
    }
    if sample_rate is not None:
        fields["core:sample_rate"] = sample_rate
    metadata = _sigmf().SigMFFile(global_info=fields)
    metadata.add_capture(0, {} if frequency_hz is None else {"core:frequency": frequency_hz})
    digest = hashlib.sha512()
    data, meta = recording_files(path)
    with atomic_write(meta) as meta_file, atomic_write(data) as data_file:

        def append(samples: np.ndarray) -> None:
            raw = _to_bytes(samples, component)
            digest.update(raw)
            data_file.write(raw)

        yield append
        metadata.set_global_field("core:sha512", digest.hexdigest())
        meta_file.write(metadata.dumps().encode() + b"\n")
