"""The standard normal distribution, with the density φ and the distribution function Φ."""

import numpy as np
from scipy import special

from spatreg.linalg.arrays import Array, Mask, compiled
from spatreg.linalg.functions import exp

_WORTH_COMPILING = 5000


def density(z: Array) -> Array:
    """φ(z)."""
    return exp(-0.5 * z**2) / np.sqrt(2 * np.pi)


def standard_normal(generator: np.random.Generator, n_rows: int, n_columns: int) -> Array:
    """What ``generator.standard_normal`` gives; numba's build of it is three times as fast."""
    if n_rows * n_columns < _WORTH_COMPILING:
        return generator.standard_normal((n_rows, n_columns))
    block = np.empty((n_rows, n_columns))
    _fill(generator, block.reshape(-1))
    return block


@compiled
def _fill(generator: np.random.Generator, values: Array) -> None:
    for i in range(len(values)):
        values[i] = generator.standard_normal()


def _in_left_tail(lower: Array, upper: Array) -> tuple[Array, Array, Mask]:
    """The intervals, with those on the right mirrored, since Φ keeps its digits on the left."""
    flip = lower + upper > 0
    return np.where(flip, -upper, lower), np.where(flip, -lower, upper), flip


def _log_left_mass(lower: Array, upper: Array) -> Array:
    """`log_mass`, for intervals that are `_in_left_tail`."""
    below_upper = special.log_ndtr(upper)
    return below_upper + np.log(-np.expm1(special.log_ndtr(lower) - below_upper))


@np.errstate(all="ignore")
def log_mass(lower: Array, upper: Array) -> Array:
    """log(Φ(`upper`) − Φ(`lower`)), accurate in both tails."""
    return _log_left_mass(*_in_left_tail(lower, upper)[:2])


@np.errstate(all="ignore")
def truncated_moments(lower: Array, upper: Array) -> tuple[Array, Array]:
    """The mean and variance of a standard normal number that lies in (`lower`, `upper`)."""
    a, b, flip = _in_left_tail(lower, upper)
    log_total = _log_left_mass(a, b)
    # The truncated density at each end.
    at_a = np.exp(-0.5 * a**2 - log_total) / np.sqrt(2 * np.pi)
    at_b = np.exp(-0.5 * b**2 - log_total) / np.sqrt(2 * np.pi)
    mean = at_a - at_b
    variance = 1 + np.where(at_a > 0, a * at_a, 0) - np.where(at_b > 0, b * at_b, 0) - mean**2
    # Those formulas cancel in two cases. On a thin interval the number is nearly uniform, and far
    # in the tail its distance from b is nearly exponential, with the rate |b|.
    thin = b - a < 1e-3
    far = b < -100
    if (thin | far).any():
        mean = np.select([thin, far], [(a + b) / 2, np.maximum(b + 1 / b, (a + b) / 2)], mean)
        variance = np.select([thin, far], [(b - a) ** 2 / 12, 1 / b**2], variance)
    return np.where(flip, -mean, mean), np.clip(variance, 1e-12, 1)
