"""Check the payloads that an encoder is given, and add their CRCs."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...kernels.polar.crc import write_crcs
from .crc import crc_table


def as_messages(data: ArrayLike | bytes, size: int, crc_bits: int) -> NDArray[np.uint8]:
    """A row for each payload of `size` bytes, with its CRC after it."""
    if isinstance(data, bytes | bytearray):
        if len(data) % size:
            raise ValueError(f"{len(data)} bytes are not whole frames of {size}; pad them")
        data = np.frombuffer(data, np.uint8).reshape(-1, size)
    array = np.asarray(data)
    if array.dtype.kind not in "iu":
        raise TypeError(f"data is of type {array.dtype}; pass bytes, as uint8")
    if array.ndim not in (1, 2) or array.shape[-1] != size:
        raise ValueError(f"data has shape {array.shape}; pass packed bytes, (frames, {size})")
    if array.dtype != np.uint8 and ((array < 0) | (array > 255)).any():
        raise ValueError("data has values outside 0 to 255; pass bytes, as uint8")
    payloads = np.ascontiguousarray(array, np.uint8).reshape(-1, size)
    if not crc_bits:
        return payloads
    messages = np.empty((len(payloads), size + (crc_bits + 7) // 8), np.uint8)
    messages[:, :size] = payloads
    write_crcs(messages, crc_table(crc_bits), crc_bits)
    return messages
