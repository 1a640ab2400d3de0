"""The CRC after a frame's payload. The register is 32 bits, with a shorter CRC at its top.

It takes four bytes a step ("slicing-by-4", Kounavis and Berry). Row k of the table is the register
that a byte leaves after k more bytes of zeros.
"""

import numpy as np
from numpy.typing import NDArray

from ..jit import kernel, step

Octets = NDArray[np.uint8]
Table = NDArray[np.uint32]


@step
def _register(message: Octets, payload_bytes: int, table: Table, width: int) -> int:
    register = (0xFFFFFFFF << (32 - width)) & 0xFFFFFFFF
    whole = payload_bytes & -4
    for i in range(0, whole, 4):
        word, register = register, 0
        for k in range(4):
            octet = (word >> (24 - 8 * k) & 0xFF) ^ message[np.uint64(i + k)]
            register ^= table[3 - k, np.uint64(octet)]
    for i in range(whole, payload_bytes):
        index = np.uint64((register >> 24) ^ message[np.uint64(i)])
        register = ((register << 8) & 0xFFFFFFFF) ^ table[0, index]
    return register


@step
def crc_holds(message: Octets, table: Table, width: int) -> bool:
    """Whether a message ends in its CRC; bits that pad the last byte do not count."""
    payload_bytes = message.size - (width + 7) // 8
    register = _register(message, payload_bytes, table, width)
    for i in range(payload_bytes, message.size):
        register ^= np.int64(message[i]) << (24 - 8 * (i - payload_bytes))
    return register >> (32 - width) == 0


@kernel
def write_crcs(messages: Octets, table: Table, width: int) -> None:
    """Fill the last bytes of each row."""
    payload_bytes = messages.shape[1] - (width + 7) // 8
    for frame in range(messages.shape[0]):
        register = _register(messages[frame], payload_bytes, table, width)
        for i in range(payload_bytes, messages.shape[1]):
            messages[frame, i] = (register >> (24 - 8 * (i - payload_bytes))) & 0xFF


@kernel
def check_crcs(messages: Octets, table: Table, width: int, ok: NDArray[np.bool_]) -> None:
    """Give each row's verdict."""
    for frame in range(messages.shape[0]):
        ok[frame] = crc_holds(messages[frame], table, width)
