"""An objective as a function of all the parameters: its gradient, maximum and curvature."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from spatreg.families.base import Margins
from spatreg.inference.copula.joint.objectives import Objective, Pairwise
from spatreg.inference.marginal import MarginalFit
from spatreg.linalg.arrays import Array
from spatreg.linalg.parameter import Parameter

_STEP = 1e-4


@dataclass(frozen=True)
class Optimum:
    point: Array
    value: float
    converged: bool


class _Slopes(NamedTuple):
    """An objective and its derivatives. The last axis of each is the replicates."""

    value: Array
    about_eta: Array
    """Of each row."""
    about_family: list[Array]
    """For each free parameter, through each row's features."""
    about_copula: list[Array]
    """For each free parameter, in the shape of the `value`."""


class Criterion:
    """A *point* is the coefficients' coordinates, then the free family and copula parameters.

    The slopes about the features are exact. A feature's own slope is a central difference, which
    serves every family, and costs no more for many coefficients since it depends on one η.

    Parameters
    ----------
    family_parameters
        The family's free parameters, if their working scales are not the family's own.
    """

    def __init__(
        self,
        objective: Objective,
        glm: MarginalFit,
        family_parameters: Sequence[Parameter] | None = None,
    ) -> None:
        self.objective, self.glm, family = objective, glm, glm.family
        self._rows = [i for i, p in enumerate(family.parameters) if p.fixed is None]
        if family_parameters is None:
            family_parameters = [family.parameters[i] for i in self._rows]
        self.parameters = [*family_parameters, *objective.copula.free]
        self.n_coordinates = size = glm.regressors.size
        self.n_marginal = size + len(self._rows)
        ends = [(-np.inf, np.inf)] * size + [p.bounds for p in self.parameters]
        self.lower, self.upper = np.reshape(ends, (-1, 2)).T
        weights = family.weights(glm.margins) / family.variance_factor(glm.margins)
        longest = 1 if family.link_function.saturates else np.inf
        self._nudges = _STEP * np.minimum(np.broadcast_to(weights, glm.y.shape) ** -0.5, longest)
        information = (weights * glm.regressors.basis**2).sum(axis=0)
        self.rough_errors = (
            np.r_[information, np.full(len(self.parameters), len(glm.y) / 4)] ** -0.5
        )
        self.rough_errors[self.n_marginal :] *= objective.dependence_error
        self.recent: dict[bytes, list[Any]] | None = None
        """In a search, the last `dependences`, by the copula's working values."""

    def start(self, dependence: Array) -> Array:
        """The GLM's estimates, with these working values of the copula."""
        values = self.glm.margins.values[self._rows, 0]
        own = [p.working(value) for p, value in zip(self.parameters, values, strict=False)]
        return np.r_[self.glm.coordinates[:, 0], own, dependence].clip(self.lower, self.upper)

    def margins(self, point: Array) -> Margins:
        values = self.glm.margins.values.copy()
        for row, parameter, working in zip(
            self._rows, self.parameters, point[self.n_coordinates :], strict=False
        ):
            values[row] = parameter.natural(working)
        return self.glm.regressors.margins(point[: self.n_coordinates, None], values)

    def dependences(self, point: Array) -> list[Any]:
        """What the objective needs of the copula here, and above and below in each parameter."""
        key = point[self.n_marginal :].tobytes()
        recent = {} if self.recent is None else self.recent
        if key not in recent:
            recent.clear()
            free = range(self.n_marginal, len(point))
            points = [point, *(side for j in free for side in self._around(point, j, _STEP))]
            values = (self.objective.copula.values(each[self.n_marginal :]) for each in points)
            recent[key] = [self.objective.dependence(each) for each in values]
        return recent[key]

    def for_search(self) -> "Criterion":
        """As `Objective.for_search`. It also keeps the last point's dependences."""
        other = copy(self)
        other.objective = self.objective.for_search()
        other.recent = {}
        return other

    def _around(self, point: Array, j: int, step: float) -> tuple[Array, Array]:
        """The points a step above and below, within the bounds."""
        move = step * np.eye(len(point))[j]
        return np.minimum(point + move, self.upper), np.maximum(point - move, self.lower)

    @np.errstate(all="ignore")
    def evaluate(self, point: Array, y: Array) -> tuple[Array, Array]:
        """The objective of each column of `y`, and its gradient: parameters × replicates."""
        found = self._slopes(point, y, self.objective.evaluate)
        of_coordinates = self.glm.regressors.basis.T @ found.about_eta
        of_family = [by_row.sum(axis=0) for by_row in found.about_family]
        return found.value, np.vstack([of_coordinates, *of_family, *found.about_copula])

    def score_parts(self, point: Array, y: Array) -> Iterator[Array]:
        """For each column of `y`, each row's part of a pairwise gradient: rows × parameters.

        A part is made of pairs' scores, and so has the mean zero under the model.
        """
        assert isinstance(self.objective, Pairwise)
        found = self._slopes(point, y, self.objective.by_row)
        for b in range(y.shape[1]):
            others = (by_row[:, b] for by_row in (*found.about_family, *found.about_copula))
            yield np.column_stack([self.glm.regressors.basis * found.about_eta[:, [b]], *others])

    @np.errstate(all="ignore")
    def _slopes(
        self, point: Array, y: Array, evaluate: Callable[[Array, list[Any]], tuple[Array, Array]]
    ) -> _Slopes:
        rows, cells, back = np.arange(len(y)), y, slice(None)
        if y.shape[1] > 1 and self.glm.family.discrete:  # A row takes few different values.
            keys, back = np.unique(y.astype(np.int64) * len(y) + rows[:, None], return_inverse=True)  # type: ignore[assignment]
            rows, cells = keys % len(y), (keys // len(y)).astype(float)[:, None]

        def features(where: Array, shift: float = 0) -> Array:
            at = self.margins(where)
            at = replace(at, eta=at.eta + shift * self._nudges).take(rows)
            return self.objective.features(cells, at)

        def for_block(found: Array) -> Array:
            return found.reshape(len(found), -1)[:, back].reshape(len(found), *y.shape)

        centre = features(point)
        values, slopes = evaluate(for_block(centre), self.dependences(point))

        def change(high: Array, low: Array) -> Array:
            return (slopes * for_block(np.where(np.isinf(centre), 0, high - low))).sum(axis=0)

        sides = [self._around(point, j, _STEP) for j in range(self.n_coordinates, len(point))]
        own = sides[: len(self._rows)]
        changes = [change(features(high), features(low)) for high, low in own]
        changes += list(values[1::2] - values[2::2])
        rest = [each / (high - low).sum() for each, (high, low) in zip(changes, sides, strict=True)]
        return _Slopes(
            value=values[0],
            about_eta=change(features(point, 1), features(point, -1)) / (2 * self._nudges),
            about_family=rest[: len(own)],
            about_copula=rest[len(own) :],
        )

    def maximise(self, y: Array, start: Array, errors: Array, tolerance: float) -> Optimum:
        """Until the gradient, in units of `errors`, is within `tolerance`."""
        search = self.for_search()
        worst = [0.0]

        def falling(move: Array) -> tuple[float, Array]:
            try:
                value, gradient = search.evaluate(start + move * errors, y)
            except np.linalg.LinAlgError:
                value, gradient = np.full(1, np.nan), np.zeros((len(move), 1))
            if not np.isfinite(
                value + gradient
            ).all():  # A finite wall lets the line search retreat.
                return worst[0] + 10 + np.abs(move).sum(), np.sign(move)
            worst[0] = -value[0] if not move.any() else worst[0]
            return -value[0], -gradient[:, 0] * errors

        if not len(start):
            return Optimum(start, -falling(start)[0], True)
        bounds = optimize.Bounds((self.lower - start) / errors, (self.upper - start) / errors)
        options = {"gtol": tolerance, "ftol": 1e-14, "maxiter": 300, "maxcor": 30}
        found = optimize.minimize(
            falling, 0 * start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        slope = np.clip(found.x - found.jac, bounds.lb, bounds.ub) - found.x
        point = (start + found.x * errors).clip(self.lower, self.upper)
        return Optimum(point, -float(found.fun), bool(np.abs(slope).max() < 0.01))

    def information(self, point: Array, y: Array) -> Array:
        """Minus the Hessian, from differences of the gradient."""
        search = self.for_search()
        rows = []
        for j, error in enumerate(self.rough_errors):
            high, low = self._around(point, j, 0.02 * error)
            rows.append(
                (search.evaluate(low, y)[1] - search.evaluate(high, y)[1])[:, 0] / (high - low)[j]
            )
        matrix = np.reshape(rows, (len(point), len(point)))
        return (matrix + matrix.T) / 2
