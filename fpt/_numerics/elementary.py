"""log, exp, sine and cosine as plain arithmetic: a call to libm would stop a loop from vectorising."""

import math
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir
from numba import extending, types

from .jit import inlined

intrinsic: Any = extending.intrinsic
_Number = TypeVar("_Number", int, float)

EPSILON = float(np.finfo(np.float64).eps)
TINY = 1e-300
HUGE = 1e150  # Stands for an infinite level: a product of two is still finite.
RUNAWAY = 1e140  # An unstable path is held at this size, and reported as infinite.

LN2_HIGH = float.fromhex("0x1.62e42feep-1")
LN2_LOW = float.fromhex("0x1.a39ef35793c76p-33")
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_ONE_BITS = 0x3FF0000000000000
ROUNDER = 1.5 * 2.0**52  # Adding it leaves the nearest integer in the low bits.
_ROUNDER_BITS = 0x4338000000000000
FRACTION_BITS = 2**52 - 1
_EXPONENT_BIAS = 1023
_MOST_DECAY = 700.0  # exp(−this) is still a normal float.
_CHORD_SAG = 0.0597  # The most by which the logarithm lies above its chord between 1 and 2.
_ROUNDING_MARGIN = 1e-9

# Taylor coefficients, highest power first.
_ATANH = tuple(2.0 / k for k in range(19, 0, -2))
_EXP = tuple(1.0 / math.factorial(k) for k in range(12, -1, -1))
SINE = tuple((-1.0) ** k / math.factorial(2 * k + 1) for k in range(7, -1, -1))
COSINE = tuple((-1.0) ** k / math.factorial(2 * k) for k in range(8, -1, -1))


@intrinsic
def bits_of(_: Any, x: Any) -> Any:
    """The bits of a float, as an integer."""
    return types.int64(types.float64), lambda _, builder, __, args: builder.bitcast(args[0], ir.IntType(64))


@intrinsic
def from_bits(_: Any, bits: Any) -> Any:
    """The float with these bits."""
    return types.float64(types.int64), lambda _, builder, __, args: builder.bitcast(args[0], ir.DoubleType())


def _multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    double = ir.DoubleType()
    function = builder.module.declare_intrinsic("llvm.fmuladd", [double], ir.FunctionType(double, [double] * 3))
    return builder.call(function, [a, b, c])


@intrinsic
def polynomial(_: Any, coefficients: Any, x: Any) -> Any:
    """Horner's rule, unrolled, on a tuple with the highest power first."""

    def generate(_: Any, builder: Any, __: Any, args: Any) -> Any:
        value = builder.extract_value(args[0], 0)
        for k in range(1, coefficients.count):
            value = _multiply_add(builder, value, args[1], builder.extract_value(args[0], k))
        return value

    return types.float64(coefficients, types.float64), generate


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a b + c, in one instruction where the processor has it."""
    real = types.float64
    return real(real, real, real), lambda _, builder, __, args: _multiply_add(builder, *args)


@inlined
def larger(a: _Number, b: _Number) -> _Number:
    """The maximum of two numbers, neither of them NaN, in one instruction."""
    return a if a > b else b


@inlined
def smaller(a: _Number, b: _Number) -> _Number:
    """The minimum of two numbers, neither of them NaN, in one instruction."""
    return a if a < b else b


@inlined
def small_float(whole: int, less: int) -> float:
    """whole − less, for 0 ≤ whole < 2^51. Without AVX-512, no vector instruction converts 64-bit integers."""
    return from_bits(whole | _ROUNDER_BITS) - (ROUNDER + less)


@inlined
def log(x: float) -> float:
    """The logarithm of a positive normal number."""
    shifted = bits_of(x) + (_ONE_BITS - _SQRT_HALF_BITS)
    exponent = small_float((shifted >> 52) & 0x7FF, _EXPONENT_BIAS)
    mantissa = from_bits((shifted & FRACTION_BITS) + _SQRT_HALF_BITS)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    return fma(exponent, LN2_HIGH + LN2_LOW, ratio * polynomial(_ATANH, ratio * ratio))


@inlined
def log_ceiling(x: float) -> float:
    """A number between log(x) and log(x) + 0.06: the chord of the logarithm between powers of two, raised."""
    return fma(small_float((bits_of(x) >> 32) & 0x7FFFFFFF, _ONE_BITS >> 32), math.log(2.0) * 2.0**-20, _CHORD_SAG)


@inlined
def log_ratio(x: float) -> float:
    """log(1 + x) / x, for x above −1. The rounding of 1 + x cancels."""
    rounded = 1.0 + x
    return 1.0 if rounded == 1.0 else log(rounded) / (rounded - 1.0)


@inlined
def exp_minus(x: float) -> float:
    """exp(−x) for x ≥ 0. It never falls below exp(−700)."""
    x = -smaller(x, _MOST_DECAY)
    shifted = fma(x, 1.0 / math.log(2.0), ROUNDER)
    power = shifted - ROUNDER
    rest = fma(power, -LN2_LOW, fma(power, -LN2_HIGH, x))
    return from_bits(bits_of(polynomial(_EXP, rest)) + (bits_of(shifted) << 52))


@inlined
def exp_minus_ceiling(x: float) -> float:
    """A number between exp(−x) and 1.07 exp(−x), for 0 ≤ x ≤ 700: the chord of 2^y between whole powers."""
    # Beside 2^20, the biased power is a fixed-point number with 32 bits of fraction.
    biased_power = fma(smaller(x, _MOST_DECAY), -1.0 / math.log(2.0), 2.0**20 + _EXPONENT_BIAS + _ROUNDING_MARGIN)
    return from_bits(bits_of(biased_power) << 20)


@inlined
def unit_fraction(bits: int) -> float:
    """The middle of cell number `bits` among 2^52 equal cells of (0, 1)."""
    return from_bits(_ONE_BITS | bits) - (1.0 - 2.0**-53)


@inlined
def point_on_circle(bits: int) -> tuple[float, float]:
    """The cosine and sine of a uniform angle, from 32 random bits: three pick the octant."""
    angle = unit_fraction(((bits & 0x1FFFFFFF) << 23) | (1 << 22)) * (0.25 * math.pi)
    square = angle * angle
    sine, cosine = angle * polynomial(SINE, square), polynomial(COSINE, square)
    swap = (bits >> 29) & 1
    first, second = (sine if swap else cosine), (cosine if swap else sine)
    return from_bits(bits_of(first) ^ ((bits >> 30) << 63)), from_bits(bits_of(second) ^ ((bits >> 31) << 63))
