"""Link functions g, with η = g(μ)."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from spatreg.linalg.arrays import Array
from spatreg.linalg.functions import exp
from spatreg.linalg.normal import density

_TINY = 1e-15


class Link(ABC):
    """A link function, its inverse and the inverse's derivative."""

    saturates = True
    """Whether the mean reaches the edge of its range only as η goes to infinity."""

    @abstractmethod
    def __call__(self, mean: Array) -> Array:
        """η from μ."""

    @abstractmethod
    def inverse(self, eta: Array) -> Array:
        """μ from η."""

    @abstractmethod
    def slope(self, eta: Array, mean: Array) -> Array:
        """dμ/dη, given both η and μ."""

    @abstractmethod
    def bend(self, eta: Array, mean: Array) -> Array | float:
        """d log |slope| / dη."""


def _inside_unit(probability: Array) -> Array:
    return np.clip(probability, _TINY, 1 - _TINY)


class Identity(Link):
    saturates = False

    def __call__(self, mean: Array) -> Array:
        return mean

    def inverse(self, eta: Array) -> Array:
        return eta

    def slope(self, eta: Array, mean: Array) -> Array:
        return np.ones((len(eta), 1))

    def bend(self, eta: Array, mean: Array) -> float:
        return 0.0


class Log(Link):
    def __call__(self, mean: Array) -> Array:
        return np.log(mean)

    def inverse(self, eta: Array) -> Array:
        return exp(eta)

    def slope(self, eta: Array, mean: Array) -> Array:
        return mean

    def bend(self, eta: Array, mean: Array) -> float:
        return 1.0


class Inverse(Link):
    saturates = False

    def __call__(self, mean: Array) -> Array:
        return 1 / mean

    def inverse(self, eta: Array) -> Array:
        return 1 / eta

    def slope(self, eta: Array, mean: Array) -> Array:
        return -(mean**2)

    def bend(self, eta: Array, mean: Array) -> Array:
        return -2 * mean


class Logit(Link):
    def __call__(self, mean: Array) -> Array:
        return special.logit(mean)

    def inverse(self, eta: Array) -> Array:
        odds = exp(np.clip(eta, -34.5, 34.5))  # Several times faster than special.expit.
        return np.divide(odds, 1 + odds, out=odds)

    def slope(self, eta: Array, mean: Array) -> Array:
        return mean * (1 - mean)

    def bend(self, eta: Array, mean: Array) -> Array:
        return 1 - 2 * mean


class Probit(Link):
    def __call__(self, mean: Array) -> Array:
        return special.ndtri(mean)

    def inverse(self, eta: Array) -> Array:
        return _inside_unit(special.ndtr(eta))

    def slope(self, eta: Array, mean: Array) -> Array:
        return np.maximum(density(eta), _TINY)

    def bend(self, eta: Array, mean: Array) -> Array:
        return -eta


class CLogLog(Link):
    def __call__(self, mean: Array) -> Array:
        return np.log(-np.log1p(-mean))

    def inverse(self, eta: Array) -> Array:
        return _inside_unit(-np.expm1(-exp(np.minimum(eta, 30))))

    def slope(self, eta: Array, mean: Array) -> Array:
        return np.maximum(exp(eta - exp(np.minimum(eta, 30))), _TINY)

    def bend(self, eta: Array, mean: Array) -> Array:
        return 1 - exp(np.minimum(eta, 3.5))


LINKS: dict[str, Link] = {
    type(link).__name__.lower(): link
    for link in (Identity(), Log(), Inverse(), Logit(), Probit(), CLogLog())
}
