"""Stored samples to complex64 and back. Datatypes have SigMF's names, such as ci16_le."""

import re
from typing import Any

import numpy as np

_COMPLEX_DATATYPE = re.compile(r"c(f32|f64|[iu]32|[iu]16|[iu]8)(_le|_be)?")
INT24 = np.dtype("V3")  # little-endian; numpy has no such integer


def component_of(datatype: Any) -> np.dtype:
    """The type of I and of Q."""
    name = datatype.strip().lower() if isinstance(datatype, str) else ""
    if not (match := _COMPLEX_DATATYPE.fullmatch(name)):
        raise ValueError(
            f"core:datatype is {datatype!r:.60}; the receiver needs complex samples, "
            "such as cf32_le, ci16_le or ci8"
        )
    order = ">" if match[2] == "_be" else "<"
    return np.dtype(f"{order}{match[1][0]}{int(match[1][1:]) // 8}")


def to_complex(raw: bytes | memoryview, component: np.dtype) -> np.ndarray:
    """Integers are scaled so that full scale is ±1."""
    if component == INT24:
        widened = np.zeros((len(raw) // 3, 4), np.uint8)
        widened[:, 1:] = np.frombuffer(raw, np.uint8).reshape(-1, 3)
        raw, component = widened.ravel().data, np.dtype("<i4")
    with np.errstate(over="ignore", invalid="ignore"):
        values = np.frombuffer(raw, component).astype(np.float32)
    if component.kind != "f":
        values *= 2.0 ** (1 - 8 * component.itemsize)
        if component.kind == "u":
            values -= 1
    return values.view(np.complex64)


def to_bytes(samples: np.ndarray, component: np.dtype) -> bytes:
    """Integers clip at full scale, and do not wrap."""
    values = np.ascontiguousarray(samples, np.complex64).view(np.float32)
    if component.kind != "f":
        half_range = 2 ** (8 * component.itemsize - 1)
        values = np.rint(np.clip(np.nan_to_num(values), -1, 1) * (half_range - 1))
        if component.kind == "u":
            values += half_range
    return values.astype(component).tobytes()
