"""The correlations of pairs of areas, interpolated between a few values of the dependence.

On a large map each exact value costs a factorisation and a selected inverse, and a search asks for
dozens that are close together. A precision matrix is singular only at a ρ below zero or from one
on, so the correlations are very smooth in logit ρ: the quintic through the six nearest *nodes* on
that scale is good to about 10⁻⁸. The nodes are fixed, so no value depends on those asked before.
"""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import special

from spatreg.dependence.base import Copula
from spatreg.dependence.markov import MarkovCopula
from spatreg.linalg.arrays import Array

_SPACING = 0.15
_OFFSETS = np.arange(-2, 4)
_TO_WEIGHTS = np.linalg.inv(np.vander(_OFFSETS, increasing=True))
_LOWEST = -14  # The node at ρ = 0.11. Below it the nodes crowd together, and would save nothing.
_MOST_KEPT = 24


class TabulatedCorrelations:
    """Stands in for `exact`, which is a copula's `between`, if the copula `suits`."""

    def __init__(self, copula: Copula, exact: Callable[[dict[str, float]], Array]) -> None:
        self._parameter = copula.parameters[0]
        self._exact = exact

    @staticmethod
    def suits(copula: Copula) -> bool:
        """Whether it is on areas at one time, and the strength of its dependence is estimated."""
        is_static = isinstance(copula, MarkovCopula) and copula.timeline is None
        return is_static and copula.parameters[0].fixed is None

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_at_node"}

    @cached_property
    def _at_node(self) -> Callable[[int], Array]:
        """Without any nugget, which only scales them."""
        exact, name = self._exact, self._parameter.name
        return lru_cache(_MOST_KEPT)(lambda node: exact({name: special.expit(_SPACING * node)}))

    def __call__(self, values: dict[str, float]) -> Array:
        place = special.logit(values[self._parameter.name]) / _SPACING
        if not place > _LOWEST:
            return self._exact(values)
        node = math.floor(place)
        weights = (place - node) ** np.arange(len(_OFFSETS)) @ _TO_WEIGHTS
        nodes = np.array([self._at_node(node + offset) for offset in _OFFSETS.tolist()])
        return (1 - values.get("nugget", 0)) * weights @ nodes

    def working_at_mean(self, target: float) -> float:
        """Roughly the working value at which the correlations average `target`, without a nugget.

        It is found by the secant method, with each step ending at a node.
        """
        highest = math.floor(special.logit(self._parameter.upper) / _SPACING)
        previous, node = 0, 15
        seen = {previous}
        place = float(node)
        while node not in seen:
            seen.add(node)
            mean = self._at_node(node).mean()
            slope = (mean - self._at_node(previous).mean()) / (node - previous)
            if not slope > 0:
                break
            place = min(max(node + (target - mean) / slope, _LOWEST), highest)
            previous, node = node, round(place)
        return float(self._parameter.working(special.expit(_SPACING * place)))
