"""The polar transform x = u G on bytes: over GF(2), over the integers, and its integer inverse.

Each takes (source, at, target, to, size, width) and may work in place. Frames lie side by side,
`width` bytes to a position, where `width` is 1 or 32. A node has at least 8 positions; up to 24
bytes past a short one are overwritten. Stores are the cost, so a pass does several stages.
"""

import operator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..jit import step
from ..simd.lanes import less, load32, store, upper1, upper2, upper4, upper8, upper16

Bytes = NDArray[np.int8]


def _butterfly(join: Any, read: Any) -> Any:
    @step
    def four(source: Bytes, at: int) -> Any:
        a, b = read(source, at), read(source, at + 32)
        c, d = read(source, at + 64), read(source, at + 96)
        return join(join(a, b), join(c, d)), join(b, d), join(c, d), d

    @step
    def butterfly(source: Bytes, at: int, target: Bytes, to: int, size: int, width: int) -> None:
        if width == 1:
            for i in range(0, size, 32):
                v = read(source, at + i)
                v = join(v, upper1(v))
                v = join(v, upper2(v))
                v = join(v, upper4(v))
                if size > 8:
                    v = join(v, upper8(v))
                if size > 16:
                    v = join(v, upper16(v))
                store(target, to + i, v)
            span = 32
        else:
            for i in range(0, size, 256):
                left, right = four(source, at + i), four(source, at + i + 128)
                for j in range(4):
                    store(target, to + i + 32 * j, join(left[j], right[j]))
                    store(target, to + i + 32 * j + 128, right[j])
            span = 256
        while 4 * span <= size:
            block = to
            while block < to + size:
                for i in range(block, block + span, 32):
                    b, d = load32(target, i + span), load32(target, i + 3 * span)
                    c = join(load32(target, i + 2 * span), d)
                    store(target, i, join(join(load32(target, i), b), c))
                    store(target, i + span, join(b, d))
                    store(target, i + 2 * span, c)
                block += 4 * span
            span *= 4
        if span < size:
            for i in range(to, to + span, 32):
                store(target, i, join(load32(target, i), load32(target, i + span)))

    return butterfly


@step
def _decision(llr: Bytes, at: int) -> Any:
    return less(load32(llr, at), 0) & 1


# From ratios: the u of their hard decisions.
decided_bits = _butterfly(operator.xor, _decision)
integer_transform = _butterfly(operator.add, load32)
inverse_integer_transform = _butterfly(operator.sub, load32)
