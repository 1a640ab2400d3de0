"""Sums of 64-byte vectors at fixed offsets, written out in full at compile time."""

from collections.abc import Sequence
from typing import Any

from numba import types
from numba.extending import intrinsic

from .lanes import Vector, address

BYTES = 64


def signed_sum(terms: Sequence[tuple[int, int]]) -> Any:
    """A function of (int8 array, at) for Σ sign array[at + offset:][:BYTES], over (offset, sign).

    The sum wraps, and no bounds are checked.
    """

    @intrinsic
    def function(typing: Any, array: Any, at: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            result = context.get_constant_null(signature.return_type)
            for offset, sign in terms:
                place = builder.add(args[1], context.get_constant(types.intp, int(offset)))
                term = builder.load(
                    address(context, builder, array, args[0], place, BYTES), align=1
                )
                result = builder.add(result, term) if sign > 0 else builder.sub(result, term)
            return result

        return Vector(types.int8, BYTES)(array, types.intp), emit

    return function
