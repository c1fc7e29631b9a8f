"""Arithmetic on two single-precision numbers at once, for kernels. Numba does not pair them up by itself.

A pair travels as the bits of one float64, so an (n, 2) float32 array is passed as its (n,) float64 view.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_PAIR = ir.VectorType(ir.FloatType(), 2)
_LANES = ir.IntType(32)(0), ir.IntType(32)(1)


def as_pairs(columns: np.ndarray) -> np.ndarray:
    return columns.view(np.float64)[..., 0]


def _joined(builder: Any, first: Any, second: Any) -> Any:
    return builder.insert_element(builder.insert_element(_PAIR(ir.Undefined), first, _LANES[0]), second, _LANES[1])


def _add_scaled(_: Any, total: Any, factor: Any, pair: Any) -> Any:
    """total + factor x pair, where the factor is a float32 or a pair."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start, scale, term = values
        scale = _joined(builder, scale, scale) if factor == types.float32 else builder.bitcast(scale, _PAIR)
        fused = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(_PAIR, [_PAIR] * 3), "llvm.fmuladd.v2f32"
        )
        result = builder.call(fused, [scale, builder.bitcast(term, _PAIR), builder.bitcast(start, _PAIR)])
        return builder.bitcast(result, ir.DoubleType())

    return types.float64(total, factor, pair), generate


def _pack(_: Any, first: Any, second: Any) -> Any:
    """The pair of two float64 numbers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        singles = (builder.fptrunc(value, ir.FloatType()) for value in values)
        return builder.bitcast(_joined(builder, *singles), ir.DoubleType())

    return types.float64(types.float64, types.float64), generate


def _squares(_: Any, pair: Any) -> Any:
    """The squares of a pair's numbers, as the two parts of a complex number, which adds them up side by side."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        wide = builder.fpext(builder.bitcast(values[0], _PAIR), ir.VectorType(ir.DoubleType(), 2))
        both, result = builder.fmul(wide, wide), context.make_complex(builder, types.complex128)
        result.real, result.imag = (builder.extract_element(both, lane) for lane in _LANES)
        return result._getvalue()

    return types.complex128(pair), generate


add_scaled: Any = intrinsic(_add_scaled)
pack: Any = intrinsic(_pack)
squares: Any = intrinsic(_squares)
