"""The pairwise likelihood of the gamma–Poisson copula, which joins the counts' hidden rates.

A pair's probability is the product of its two margins' and of the mean copula density, when each
rate is drawn given its own count. The normal score of such a rate is written as a mixture of a few
narrow normal distributions, under which that mean has a closed form. Points in their place could
not resolve the ridge that the density becomes as the correlation nears one.
"""

import math
from typing import Any

import numpy as np
from scipy import special

from spatreg.families.base import Margins
from spatreg.families.gamma_poisson import GammaPoisson
from spatreg.inference.copula.joint.objectives import Objective, Pairwise
from spatreg.linalg.arrays import Array, Indices, Mask, compiled

_WIDTH = 0.4  # Of a component, in a standard normal distribution.
_NODES, _WEIGHTS = special.roots_hermitenorm(14)
_WEIGHTS /= _WEIGHTS.sum()
_PROBES = math.sqrt(1 - _WIDTH**2) * _NODES + np.array([[-_WIDTH], [_WIDTH]])


class HiddenRates(Objective):
    """The features are the log density, the components' means, and their variances."""

    family: GammaPoisson
    component_weights = _WEIGHTS

    def features(self, y: Array, at: Margins) -> Array:
        low, high = self.family.scores_given(y, at, _PROBES[..., None, None]).clip(-37, 37)
        variances = np.minimum((high - low) ** 2 / 4, 1)
        return np.array([self.family.log_density(y, at), *(low + high) / 2, *variances])

    def lost(self, y: Array, at: Margins) -> Mask:
        return np.abs(self.features(y, at)[1 : 1 + len(_NODES), :, 0]).min(axis=0) > 36


class MixedPairwise(HiddenRates, Pairwise):
    """The product of the probabilities of pairs of counts."""

    def by_row(self, features: Array, dependences: list[Any]) -> tuple[Array, Array]:
        moments, counts = np.ascontiguousarray(features[1:].T), np.maximum(self._partners, 1)
        slopes = np.zeros(moments.shape)
        values = np.zeros((len(dependences), *features.shape[1:]))
        for k, correlations in enumerate(dependences):
            _add_mean_densities(moments, self.pairs, correlations, values[k], slopes, k == 0)
        own = np.broadcast_to(counts[:, None], features.shape[1:])
        return values + own * features[0], np.array([own, *slopes.T])


@compiled
def _add_mean_densities(
    moments: Array, pairs: Indices, correlations: Array, totals: Array, slopes: Array, sloped: bool
) -> None:
    """`moments` are replicates × rows × features, and `totals` rows × replicates.

    For the means a and b, and u and v one less the variances, the mean density is exp(E) / √Δ with
    Δ = 1 − r²uv and E = r(ab − r(va² + ub²) / 2) / Δ.
    """
    size = len(_WEIGHTS)
    exponents = np.empty((size, size))
    inverses = np.empty((size, size))
    terms = np.empty((size, size))
    for draw in range(len(moments)):
        for pair in range(len(pairs)):
            i, j, r = pairs[pair, 0], pairs[pair, 1], correlations[pair]
            first, second = moments[draw, i], moments[draw, j]
            for k in range(size):
                for m in range(size):
                    a, b, u, v = first[k], second[m], 1 - first[size + k], 1 - second[size + m]
                    inverses[k, m] = 1 / (1 - r * r * u * v)
                    exponents[k, m] = r * (a * b - r * (v * a * a + u * b * b) / 2) * inverses[k, m]
            top, total = exponents.max(), 0.0
            for k in range(size):
                for m in range(size):
                    height = math.exp(exponents[k, m] - top) * math.sqrt(inverses[k, m])
                    terms[k, m] = _WEIGHTS[k] * _WEIGHTS[m] * height
                    total += terms[k, m]
            half = (top + math.log(total)) / 2
            totals[i, draw] += half
            totals[j, draw] += half
            for k in range(size if sloped else 0):
                for m in range(size):
                    a, b, u, v = first[k], second[m], 1 - first[size + k], 1 - second[size + m]
                    share = r * inverses[k, m] * terms[k, m] / total
                    widening = exponents[k, m] + 0.5
                    slopes[draw, i, k] += share * (b - r * v * a)
                    slopes[draw, j, m] += share * (a - r * u * b)
                    slopes[draw, i, size + k] += share * r * (b * b / 2 - v * widening)
                    slopes[draw, j, size + m] += share * r * (a * a / 2 - u * widening)
