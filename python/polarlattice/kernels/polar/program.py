"""Flatten the SC tree of one level into instructions; frozen and free subtrees are one step."""

import numpy as np
from numpy.typing import NDArray

from ..jit import kernel

LEFT = 0  # f: the left child's ratios
RIGHT = 1  # g: the right child's
RIGHT_ONLY = 2  # g, where the left child is frozen
JOIN = 3  # the node's codeword from its children's
JOIN_RIGHT_ONLY = 4
FROZEN = 5
FREE = 6
EIGHT = 7  # a mixed node of 8 bits at once; the byte above this one says which are free
LONGEST_FREE = 1 << 15  # the list decoder numbers positions in 16 bits


@kernel
def build_program(free_before: NDArray[np.int64], eights: bool) -> NDArray[np.int32]:
    """Rows (operation, node size, node start), from the count of free bits before each index."""
    n = free_before.size - 1
    program = np.empty((4 * n, 3), np.int32)
    count, start, size, finished = 0, 0, n, False
    while not (finished and size == n):
        if not finished:
            free = free_before[start + size] - free_before[start]
            if free == 0 or free == size <= LONGEST_FREE:
                row, finished = (FREE if free else FROZEN, size, start), True
            elif eights and size == 8:
                pattern = 0
                for i in range(8):
                    pattern |= (free_before[start + i + 1] - free_before[start + i]) << i
                row, finished = (EIGHT | pattern << 8, size, start), True
            else:
                left_frozen = free_before[start + size // 2] == free_before[start]
                row = (RIGHT_ONLY if left_frozen else LEFT, size, start)
                size //= 2
                start += size if left_frozen else 0
        elif start & size:
            start -= size
            left_frozen = free_before[start + size] == free_before[start]
            size *= 2
            row = (JOIN_RIGHT_ONLY if left_frozen else JOIN, size, start)
        else:
            row, finished = (RIGHT, 2 * size, start), False
            start += size
        program[count, 0], program[count, 1], program[count, 2] = row
        count += 1
    return program[:count]
