"""The frame CRCs: highest bit first, the register starting as all ones, nothing inverted after."""

import functools

import numpy as np
from numpy.typing import NDArray

POLYNOMIALS = {0: 0, 12: 0x80F, 16: 0x1021, 24: 0x864CFB, 32: 0x04C11DB7}


@functools.cache
def crc_table(bits: int) -> NDArray[np.uint32]:
    """The kernels' four byte-wise tables, with the CRC at the top of 32 bits."""
    polynomial = np.uint32(POLYNOMIALS[bits] << (32 - bits))
    table, rows = np.arange(256, dtype=np.uint32) << np.uint32(24), []
    for _ in range(4):
        for _ in range(8):
            table = (table << np.uint32(1)) ^ (table >> np.uint32(31)) * polynomial
        rows.append(table)
    return np.array(rows)


def crc_bits_for(n: int, fer: float) -> int:
    """Long codes can afford a long CRC; a low `fer` needs one, as wrong frames pass by chance."""
    by_length = 12 if n < 1024 else 16 if n < 4096 else 24 if n < 65536 else 32
    return min((b for b in POLYNOMIALS if b >= by_length and 2.0**-b <= fer / 4), default=32)
