"""Elementwise functions on which the fits spend their time, in forms that vectorise.

ψ is the digamma function, the derivative of log Γ, and ψ′ is the trigamma function. Both come from
their asymptotic series at x + 8, and the recurrence ψ(x) = ψ(x + 1) − 1 / x.
"""

import math

import numpy as np
from scipy import special

from spatreg.linalg.arrays import Array, Indices, compiled, compiled_in_place

_TAYLOR = tuple(1 / math.factorial(k) for k in range(12, -1, -1))
"""The coefficients of eʳ, from that of r¹² down."""
_CHUNK = 512
_FEW = 5000
"""On fewer numbers, compiled code saves only microseconds."""


def exp(x: Array) -> Array:
    """eˣ with a relative error below 2e-16·(2 + |x|), and zero below −708.

    NumPy's is as fast only on processors with AVX-512, and four times slower elsewhere.
    """
    x = np.asarray(x, dtype=float)
    if x.size < _FEW:
        return _of_few(x)
    if not x.flags.c_contiguous:
        return exp(x.T).T if x.flags.f_contiguous else exp(np.ascontiguousarray(x))
    result = np.empty(x.shape)
    bits = np.empty(_CHUNK, dtype=np.int64)
    _exp(x.reshape(-1), result.reshape(-1), bits, bits.view(np.float64))
    return result


@np.errstate(all="ignore")
def _of_few(x: Array) -> Array:
    result = np.exp(x, out=np.empty(x.shape))
    result[x < -708] = 0
    return result


@compiled
def exp_into(x: Array, result: Array) -> None:
    """`exp` of a vector, for compiled code."""
    bits = np.empty(_CHUNK, dtype=np.int64)
    _exp(x, result, bits, bits.view(np.float64))


@compiled_in_place
def _exp(x: Array, result: Array, bits: Indices, powers: Array) -> None:
    """eˣ = 2ᵏ · eʳ with k `whole` and |r| ≤ ½ log 2; the power of two is written as its bits.

    A float's exponent is stored as k + 1023, above the 52 bits of its fraction. With that fraction
    zero, k = −1023 reads as zero and k = 1024 as infinity. `bits` and `powers` are one workspace,
    seen in both ways.
    """
    for first in range(0, len(x), len(bits)):
        source = x[first : first + len(bits)]
        target = result[first : first + len(bits)]
        for i in range(len(source)):
            whole = np.rint(source[i] * (1 / math.log(2)))
            # These comparisons give NaN a valid k, and leave it in r and so in the result.
            whole = whole if whole > -1023 else -1023.0
            whole = whole if whole < 1024 else 1024.0
            rest = source[i] - whole * math.log(2)
            rest = -1.0 if rest < -1 else 1.0 if rest > 1 else rest
            total = 0.0
            for coefficient in _TAYLOR:
                total = total * rest + coefficient
            target[i] = total
            bits[i] = np.int64(np.int32(whole) + 1023) << 52
        for i in range(len(source)):
            target[i] *= powers[i]


def polygammas(x: Array) -> tuple[Array, Array]:
    """The digamma and trigamma functions of positive numbers; SciPy's trigamma is very slow."""
    x = np.asarray(x, dtype=float, order="C")
    digamma = np.log(x + 8)
    trigamma = np.empty(x.shape)
    _finish_polygammas(x.reshape(-1), digamma.reshape(-1), trigamma.reshape(-1))
    return digamma, trigamma


@compiled
def _finish_polygammas(x: Array, digamma: Array, trigamma: Array) -> None:
    """Complete `digamma`, which holds log(x + 8), and fill `trigamma`."""
    for i in range(len(x)):
        u = 1 / (x[i] + 8)
        first = _digamma_series(u)
        second = u + _trigamma_series(u)
        for k in range(8):
            term = 1 / (x[i] + k)
            first -= term
            second += term * term
        digamma[i] += first
        trigamma[i] = second


@compiled
def _digamma_series(u: float) -> float:
    """ψ(x) − log x at x = 1 / u, for x of eight or more."""
    v = u * u
    return -u / 2 - v * (1 / 12 - v * (1 / 120 - v * (1 / 252 - v * (1 / 240 - v * (1 / 132)))))


@compiled
def _trigamma_series(u: float) -> float:
    """ψ′(x) − 1 / x at x = 1 / u, for x of eight or more."""
    v = u * u
    return v / 2 + u * v * (1 / 6 - v * (1 / 30 - v * (1 / 42 - v * (1 / 30 - v * (5 / 66)))))


def polygamma_differences(x: Array, k: Array) -> tuple[Array, Array]:
    """ψ(x + k) − ψ(x) and ψ′(x + k) − ψ′(x), free of cancellation however large x is."""
    digamma = np.ascontiguousarray(np.log1p(k / (x + 8)))
    trigamma = np.empty(digamma.shape)
    x = np.broadcast_to(x, digamma.shape).astype(float, order="C")
    k = np.broadcast_to(k, digamma.shape).astype(float, order="C")
    _finish_differences(x.reshape(-1), k.reshape(-1), digamma.reshape(-1), trigamma.reshape(-1))
    return digamma, trigamma


@compiled
def _finish_differences(x: Array, k: Array, digamma: Array, trigamma: Array) -> None:
    """As `_finish_polygammas`, with each pair of terms over a common denominator."""
    for i in range(len(x)):
        near = 1 / (x[i] + 8)
        far = 1 / (x[i] + k[i] + 8)
        first = _digamma_series(far) - _digamma_series(near)
        second = _trigamma_series(far) - _trigamma_series(near) - k[i] * near * far
        for j in range(8):
            shifted = x[i] + j
            inverse = 1 / (shifted * (shifted + k[i]))
            first += k[i] * inverse
            second -= k[i] * inverse * (2 * shifted + k[i]) * inverse
        digamma[i] += first
        trigamma[i] = second


def log_rising_ratio(x: Array, k: Array) -> Array:
    """log(Γ(x + k) / (Γ(x) xᵏ)), which tends to zero as x grows, and keeps its accuracy there."""
    x, k = np.broadcast_arrays(x, k)
    result = (x + k - 0.5) * np.log1p(k / x) - k + _stirling_series(x + k) - _stirling_series(x)
    small = x < 30
    x = x[small]
    k = k[small]
    result[small] = special.gammaln(x + k) - special.gammaln(x) - k * np.log(x)
    return result


def _stirling_series(x: Array) -> Array:
    """The error of Stirling's formula for log Γ(x), for x of thirty or more."""
    v = 1 / (x * x)
    return (1 / 12 - v * (1 / 360 - v * (1 / 1260 - v / 1680))) / x
