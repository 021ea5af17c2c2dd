"""Elementwise functions on which the fits spend their time, in forms that vectorise."""

import math

import numpy as np

from spatreg.linalg.arrays import Array, compiled

_TAYLOR = tuple(1 / math.factorial(k) for k in range(12, -1, -1))
_CHUNK = 512


def exp(x: Array) -> Array:
    """eˣ with a relative error below 2e-16·(2 + |x|), and zero below −708.

    NumPy's is as fast only on processors with AVX-512, and four times slower elsewhere.
    """
    x = np.asarray(x, dtype=float, order="C")
    result = np.empty(x.shape)
    exp_into(x.reshape(-1), result.reshape(-1))
    return result


@compiled
def exp_into(x: Array, result: Array) -> None:
    """eˣ = 2ᵏ · eʳ with |r| ≤ ½ log 2; the power of two is written as its bits."""
    bits = np.empty(_CHUNK, dtype=np.int64)
    powers = bits.view(np.float64)
    for first in range(0, len(x), _CHUNK):
        source, target = x[first : first + _CHUNK], result[first : first + _CHUNK]
        for i in range(len(source)):
            whole = np.rint(source[i] * (1 / math.log(2)))
            whole = whole if whole > -1023 else -1023.0
            whole = whole if whole < 1024 else 1024.0
            rest = source[i] - whole * math.log(2)
            rest = -1.0 if rest < -1 else 1.0 if rest > 1 else rest
            total = 0.0
            for coefficient in _TAYLOR:
                total = total * rest + coefficient
            target[i], bits[i] = total, np.int64(np.int32(whole) + 1023) << 52
        for i in range(len(source)):
            target[i] *= powers[i]


def polygammas(x: Array) -> tuple[Array, Array]:
    """The digamma and trigamma functions of positive numbers; SciPy's trigamma is very slow."""
    x = np.asarray(x, dtype=float, order="C")
    digamma, trigamma = np.log(x + 8), np.empty(x.shape)
    _finish_polygammas(x.reshape(-1), digamma.reshape(-1), trigamma.reshape(-1))
    return digamma, trigamma


@compiled
def _finish_polygammas(x: Array, digamma: Array, trigamma: Array) -> None:
    """The asymptotic series at x + 8, and the recurrence from there down to x."""
    for i in range(len(x)):
        u = 1 / (x[i] + 8)
        v = u * u
        first = -u / 2 - v * (1 / 12 - v * (1 / 120 - v * (1 / 252 - v * (1 / 240 - v / 132))))
        second = u + v / 2 + u * v * (1 / 6 - v * (1 / 30 - v * (1 / 42 - v * (1 / 30 - v / 13.2))))
        for k in range(8):
            term = 1 / (x[i] + k)
            first, second = first - term, second + term * term
        digamma[i] += first
        trigamma[i] = second
