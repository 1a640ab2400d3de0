"""Turn frames lying one after another into frames lying side by side in lanes, and back."""

from typing import Any

from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from ..jit import step
from .lanes import address, pick


@intrinsic
def _tile(
    typing: Any, source: Any, at: Any, stride: Any, target: Any, to: Any, target_stride: Any
) -> Any:
    """Transpose 2e rows of e items, where e items fill 16 bytes."""
    edge = 128 // source.dtype.bitwidth
    half = edge // 2
    # Interleaving within each 16 bytes is one instruction on every CPU.
    low = [block + i + other for block in (0, edge) for i in range(half) for other in (0, 2 * edge)]
    high = [lane + half for lane in low]

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def row(kind: Any, block: Any, index: int, count: int) -> Any:
            array, start, pitch = block
            offset = builder.add(start, builder.mul(pitch, pitch.type(index)))
            return address(context, builder, kind, array, offset, count)

        rows = [builder.load(row(source, args[:3], i, edge), align=1) for i in range(2 * edge)]
        rows = [pick(builder, rows[i], rows[i + edge], list(range(2 * edge))) for i in range(edge)]
        for _ in range(edge.bit_length() - 1):
            rows = [
                pick(builder, rows[i], rows[i + half], lanes)
                for i in range(half)
                for lanes in (low, high)
            ]
        for i, value in enumerate(rows):
            builder.store(value, row(target, args[3:], i, 2 * edge), align=1)
        return context.get_dummy_value()

    return types.void(source, types.intp, types.intp, target, types.intp, types.intp), emit


@step
def transpose(
    source: NDArray[Any],
    at: int,
    stride: int,
    rows: int,
    columns: int,
    target: NDArray[Any],
    to: int,
    target_stride: int,
) -> None:
    """Transpose a block. Both sides are rounded up to whole tiles, which must fit the arrays."""
    edge = 16 // source.itemsize
    for column in range(0, columns, edge):
        for row in range(0, rows, 2 * edge):
            origin, place = at + row * stride + column, to + column * target_stride + row
            _tile(source, origin, stride, target, place, target_stride)
