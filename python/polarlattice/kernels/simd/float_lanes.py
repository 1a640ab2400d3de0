"""Sixteen float32 values as one vector of `lanes`, which is the type of eight complex samples too.

The compiler leaves most loops over floats with a choice in them scalar.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ..jit import step
from .complex_lanes import LANES, dot, load, real_parts, total
from .lanes import Vector, pick

FLOATS = 2 * LANES


@intrinsic
def if_over(typing: Any, value: Any, limit: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where value > limit, and `otherwise` in the rest."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *args[:2]), *args[2:])

    return (
        (value(value, limit, then, otherwise), emit)
        if value == limit == then == otherwise
        else None
    )


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """A number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        blank = ir.Constant(ir.VectorType(ir.FloatType(), FLOATS), ir.Undefined)
        first = builder.insert_element(blank, args[0], ir.IntType(32)(0))
        return pick(builder, first, blank, [0] * FLOATS)

    return Vector(types.float32, FLOATS)(types.float32), emit


@step
def summed(values: Any) -> float:
    pair = total(values)
    return pair.real + pair.imag


@step
def powers_at(samples: Any, index: int) -> Any:
    """Of the sixteen complex samples from there on."""
    low, high = load(samples, index), load(samples, index + LANES)
    return real_parts(dot(low, low), dot(high, high))
