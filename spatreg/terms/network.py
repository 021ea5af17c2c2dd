"""A surface that is a neural network with one hidden layer."""

from collections.abc import Callable

import numpy as np

from spatreg.dependence.precision import variance_parameter, variance_prior
from spatreg.linalg.arrays import Array, Indices, compiled
from spatreg.linalg.functions import exp_into
from spatreg.linalg.parameter import Parameter
from spatreg.priors import LogNormal, Prior
from spatreg.terms.base import Effect, PlacesByTerm, only_points


class Network(Effect):
    """g(s) = √(variance / K) Σₖ uₖ tanh(steepness · (aₖ + bₖᵀs)), less its mean over the rows.

    The weights u, a and b are standard normal, and s runs from −1 to 1 along the points' longer
    side. A state holds them with the two parameters multiplied in, and then that mean.
    """

    def __init__(self, n_units: int, points: Array, sites: Indices) -> None:
        """K is `n_units`; `points` are the sites' coordinates, and `sites` those of the rows."""
        self.n_sites = len(points)
        self._units = n_units
        self.n_weights = 4 * self._units
        self._middle = (points.min(axis=0) + points.max(axis=0)) / 2
        self._half = np.ptp(points, axis=0).max() / 2
        self._inputs = self._scaled(points)
        self._shares = np.bincount(sites) / len(sites)
        self.parameters = (
            variance_parameter("variance", None),
            Parameter("steepness", "log", 0, np.inf, start=2),
        )

    def default_priors(self, unit: float | None) -> dict[str, Prior]:
        return {"variance": variance_prior(unit), "steepness": LogNormal(float(np.log(2)), 0.5)}

    def _scaled(self, points: Array) -> Array:
        return np.ascontiguousarray(((points - self._middle) / self._half).T)

    def evaluate(
        self, values: dict[str, float], white: Array
    ) -> tuple[Array, Array, Callable[[Array], tuple[Array, Array]]]:
        """The state; the effects at the sites; and the way back.

        That turns a gradient about the effects into those about `white` and about the logarithms of
        the parameters.
        """
        scales = np.array([np.sqrt(values["variance"] / self._units), *[values["steepness"]] * 3])
        weights = white.reshape(4, -1) * scales[:, None]
        hidden = np.empty((self._units, self.n_sites))
        effects = _forward(weights, self._inputs, hidden)
        level = self._shares @ effects

        def back(slopes: Array) -> tuple[Array, Array]:
            gradient = _backward(
                weights, self._inputs, hidden, slopes - self._shares * slopes.sum()
            )
            work = (gradient * weights).sum(axis=1)
            return (gradient * scales[:, None]).ravel(), np.array([work[0] / 2, work[1:].sum()])

        return np.append(weights, level), effects - level, back

    def _effects(self, states: Array, inputs: Array) -> Array:
        hidden = np.empty((self._units, inputs.shape[1]))
        outputs = [
            _forward(state[:-1].reshape(4, -1), inputs, hidden) - state[-1]
            for state in states.astype(float)
        ]
        return np.array(outputs).T

    def at_sites(self, states: Array, sites: Indices) -> Array:
        return self._effects(states, np.ascontiguousarray(self._inputs[:, sites]))

    def at_places(
        self, values: dict[str, float], states: Array, places: PlacesByTerm
    ) -> tuple[Array, Array]:
        points = only_points(places)
        return self._effects(states, self._scaled(points)), np.zeros(len(points))


@compiled
def _forward(weights: Array, inputs: Array, hidden: Array) -> Array:
    """The output at each column of `inputs`. It fills `hidden`, (units × columns), on the way."""
    x, y = inputs[0], inputs[1]
    total, doubled = np.zeros(len(x)), np.empty(len(x))
    for k in range(len(hidden)):
        output, level, first, second = weights[0, k], weights[1, k], weights[2, k], weights[3, k]
        unit = hidden[k]
        for i in range(len(x)):
            doubled[i] = 2 * (level + first * x[i] + second * y[i])
        exp_into(doubled, unit)
        for i in range(len(x)):
            unit[i] = 1 - 2 / (1 + unit[i])
            total[i] += output * unit[i]
    return total


@compiled
def _backward(weights: Array, inputs: Array, hidden: Array, slopes: Array) -> Array:
    """The gradient about the weights, from `slopes` about the outputs."""
    x, y, gradient = inputs[0], inputs[1], np.empty(weights.shape)
    for k in range(len(hidden)):
        unit, output, level, first, second = hidden[k], 0.0, 0.0, 0.0, 0.0
        for i in range(len(x)):
            inner = slopes[i] * (1 - unit[i] * unit[i])
            output += slopes[i] * unit[i]
            level += inner
            first += inner * x[i]
            second += inner * y[i]
        gradient[0, k], gradient[1, k] = output, level * weights[0, k]
        gradient[2, k], gradient[3, k] = first * weights[0, k], second * weights[0, k]
    return gradient
