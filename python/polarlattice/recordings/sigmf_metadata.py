"""SigMF metadata, for pairs and archives, with the extension that holds our own settings.

Only the fields that locate and describe the samples are checked: other tools' extras do no harm.
"""

import functools
import hashlib
import json
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import IO, Any

import numpy as np

from .. import __version__
from .datatypes import component_of, to_bytes
from .formats import WRITTEN_DATATYPES
from .recording import MAX_CHANNELS, Recording, read_span

MAX_METADATA_BYTES = 1 << 26
EXTENSION = "polarlattice"
EXTENSION_VERSION = "1.0.0"
WAVEFORMS = ("single-carrier", "ofdm")
_SETTINGS = {"sps": float, "fft": int, "prefix": int, "symbol_rate": float, "offset": float}


def _number(fields: Mapping[str, Any], key: str, default: float, signed: bool = False) -> float:
    value = fields.get(key)
    try:
        number = default if value is None else value if type(value) is int else float(value)
    except (TypeError, ValueError):
        number = math.nan
    if isinstance(value, bool) or not (-(2**63) if signed else 0) <= number < 2**63:
        raise ValueError(
            f"{key} is {value!r:.60}; it must be a number{', 0 or more' * (not signed)}"
        )
    return number


def _whole(fields: Mapping[str, Any], key: str, default: int = 0) -> int:
    if (number := _number(fields, key, default)) != int(number):
        raise ValueError(f"{key} is {number}; it must be a whole number")
    return int(number)


def _settings(fields: Mapping[str, Any]) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    if (waveform := fields.get(f"{EXTENSION}:waveform")) is not None:
        settings["waveform"] = str(waveform).strip().lower()
        if settings["waveform"] not in WAVEFORMS:
            raise ValueError(
                f"{EXTENSION}:waveform is {waveform!r:.60}; "
                f"this version knows {' and '.join(WAVEFORMS)}"
            )
    for name, kind in _SETTINGS.items():
        if fields.get(key := f"{EXTENSION}:{name}") is not None:
            signed = name == "offset"
            settings[name] = (
                _whole(fields, key) if kind is int else float(_number(fields, key, 0, signed))
            )
    return settings


class Metadata:
    """What a .sigmf-meta file says. A ValueError names what is wrong with it."""

    def __init__(self, text: str | bytes) -> None:
        try:
            metadata = json.loads(text)
        except RecursionError:
            raise ValueError("its JSON is nested too deeply") from None
        if not isinstance(metadata, dict) or not isinstance(fields := metadata.get("global"), dict):
            raise ValueError('it has no "global" object')
        self._channels = _whole(fields, "core:num_channels", 1)
        if not 1 <= self._channels <= MAX_CHANNELS:
            raise ValueError(f"it has {self._channels} channels; the limit is 1 to {MAX_CHANNELS}")
        dataset = fields.get("core:dataset") or None
        if dataset is not None and (not isinstance(dataset, str) or Path(dataset).name != dataset):
            raise ValueError(
                f"core:dataset is {dataset!r:.60}; it must name a file in the same folder"
            )
        captures = metadata.get("captures") or []
        if not isinstance(captures, list) or not all(isinstance(item, dict) for item in captures):
            raise ValueError('its "captures" is not a list of objects')
        self.dataset: str | None = dataset
        self._component = component_of(fields.get("core:datatype"))
        self._sample_rate = float(_number(fields, "core:sample_rate", 0)) or None
        self._frequency_hz: float | None
        try:
            self._frequency_hz = float(_number(captures[0], "core:frequency", math.nan))
        except (IndexError, ValueError):  # decoding does not need it
            self._frequency_hz = None
        self._settings = _settings(fields)
        self._trailing_bytes = _whole(fields, "core:trailing_bytes")
        self._offset = _whole(fields, "core:offset")
        starts = [_whole(capture, "core:sample_start") for capture in captures]
        # Indices count from core:offset, but some recorders state it and still count from 0.
        origin = self._offset if min(starts, default=0) >= self._offset else 0
        self._headers = sorted(
            ((start - origin) * 2 * self._component.itemsize * self._channels, size)
            for start, capture in zip(starts, captures)
            if (size := _whole(capture, "core:header_bytes"))
        )

    def recording(
        self,
        path: Path,
        file_bytes: int,
        open_data: Callable[[], AbstractContextManager[IO[bytes]]],
    ) -> Recording:
        skipped = self._trailing_bytes + sum(size for _, size in self._headers)
        if skipped > file_bytes:
            raise ValueError(
                f"core:header_bytes and core:trailing_bytes come to {skipped}, "
                f"but the data has only {file_bytes} bytes"
            )
        size = file_bytes - skipped
        return Recording(
            path,
            self._component,
            size,
            functools.partial(self._pieces, open_data, size),
            self._sample_rate,
            self._frequency_hz,
            self._settings,
            self._offset,
            channels=self._channels,
        )

    def _pieces(
        self, open_data: Callable[[], AbstractContextManager[IO[bytes]]], size: int
    ) -> Iterator[bytes]:
        with open_data() as file:
            position = 0
            for start, header_bytes in self._headers:
                if start >= size:
                    break
                yield from read_span(file, start - position)
                file.seek(header_bytes, 1)
                position = start
            yield from read_span(file, size - position)


class MetadataWriter:
    """Turns samples into a dataset's bytes, and at the end gives the metadata for them."""

    def __init__(
        self,
        datatype: str,
        sample_rate: float | None,
        frequency_hz: float | None,
        settings: Mapping[str, Any],
        antennas: int,
    ) -> None:
        try:
            import sigmf
        except ImportError:
            raise OSError(
                "writing SigMF needs the sigmf package: pip install sigmf, or use a .cf32 file"
            ) from None
        if unknown := set(settings) - {"waveform", *_SETTINGS}:
            raise ValueError(f"{min(unknown)!r} is not one of waveform, {', '.join(_SETTINGS)}")
        fields: dict[str, Any] = {
            "core:datatype": WRITTEN_DATATYPES[datatype],
            "core:description": "Polar-lattice bursts",
            "core:recorder": f"gr-polarlattice {__version__}",
        }
        if antennas > 1:
            fields["core:num_channels"] = antennas
        if sample_rate is not None:
            fields["core:sample_rate"] = sample_rate
        if ours := _settings({f"{EXTENSION}:{key}": value for key, value in settings.items()}):
            fields |= {f"{EXTENSION}:{key}": value for key, value in ours.items()}
            fields["core:extensions"] = [
                {"name": EXTENSION, "version": EXTENSION_VERSION, "optional": True}
            ]
        self._component = component_of(fields["core:datatype"])
        self._digest = hashlib.sha512()
        self._metadata = sigmf.SigMFFile(global_info=fields)
        self._metadata.add_capture(
            0, {} if frequency_hz is None else {"core:frequency": frequency_hz}
        )

    def encode(self, samples: np.ndarray) -> bytes:
        raw = to_bytes(samples, self._component)
        self._digest.update(raw)
        return raw

    def finish(self) -> bytes:
        self._metadata.set_global_field("core:sha512", self._digest.hexdigest())
        return str(self._metadata.dumps()).encode() + b"\n"
