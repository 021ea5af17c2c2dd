"""The joint estimate, and its uncertainty."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import linalg

from spatreg.inference import workers
from spatreg.inference.bootstrap import Simulator, refit
from spatreg.inference.copula.joint.criterion import Criterion, Optimum
from spatreg.inference.copula.joint.local import Neighbourhoods, neighbourhoods
from spatreg.inference.copula.joint.objectives import Objective, Pairwise
from spatreg.inference.copula.search import rival_starts
from spatreg.inference.copula.second_stage import CopulaFit, require_correlation
from spatreg.inference.irls import Status
from spatreg.inference.marginal import MarginalFit
from spatreg.inference.spread import Spread, inverse_information, local_sandwich, refitted, sandwich
from spatreg.linalg.arrays import Array, Mask

_MOST_CELLS = 200_000  # Rows times replicates whose features are held at once.
_LEAST_GAIN = 1e-3  # In the log-likelihood. A smaller one is the same maximum, found again.


@dataclass(frozen=True)
class JointFit:
    """The maximum, also as the margins and the copula that it implies."""

    criterion: Criterion
    optimum: Optimum
    marginal: MarginalFit
    stage: CopulaFit

    @cached_property
    def information(self) -> Array:
        """Minus the objective's Hessian at the maximum."""
        return self.criterion.information(self.optimum.point, self.marginal.y)

    @property
    def on_bound(self) -> Mask:
        """Which parameters are at a limit of their search."""
        point = self.optimum.point
        return np.minimum(point - self.criterion.lower, self.criterion.upper - point) < 1e-3

    @property
    def shown(self) -> Array:
        """Turns a point into the coefficients, and an ordinal family's thresholds."""
        matrix, family = self.marginal.regressors.to_coefficients, self.marginal.family
        if len(family.intercepts):
            matrix = linalg.block_diag(matrix, family.intercepts)
        return np.pad(matrix, ((0, 0), (0, len(self.optimum.point) - matrix.shape[1])))


def fit_jointly(objective: Objective, glm: MarginalFit) -> JointFit:
    """Maximise, from a first guess and from any rival readings of the dependence."""
    criterion = Criterion(objective, glm)

    def maximum_from(dependence: Array) -> Optimum:
        start = criterion.start(dependence)
        return criterion.maximise(glm.y, start, criterion.rough_errors, objective.tolerance)

    best = maximum_from(objective.first_guess(glm))
    for rival in map(maximum_from, rival_starts(objective.copula)):
        if rival.converged and rival.value > best.value + _LEAST_GAIN:
            best = rival
    return joint_fit(criterion, best)


def joint_fit(criterion: Criterion, optimum: Optimum) -> JointFit:
    glm, copula, kind = (
        criterion.glm,
        criterion.objective.copula,
        criterion.glm.family.residual_kinds[0],
    )
    coordinates = optimum.point[: criterion.n_coordinates]
    working = optimum.point[criterion.n_marginal :]
    marginal = replace(
        glm, coordinates=coordinates[:, None], margins=criterion.margins(optimum.point)
    )
    correlation = require_correlation(copula, copula.values(working))
    residuals = marginal.standardized(kind)
    stage = CopulaFit(
        copula, working, correlation, -2 * optimum.value, optimum.converged, residuals
    )
    return JointFit(criterion, optimum, marginal, stage)


def information_spread(fit: JointFit) -> Spread:
    """The inverse information, which suits a likelihood."""
    return Spread(fit.optimum.point, inverse_information(fit.information, fit.on_bound))


def joint_spread(
    fit: JointFit, how: str, size: int, seed: np.random.SeedSequence, pool: workers.Pool
) -> Spread:
    """By ``"information"`` alone, or a ``"sandwich"`` or ``"bootstrap"`` of `size` replicates.

    ``"local"`` is a local sandwich of the same precision or, failing that, the whole one.
    """
    criterion, point, y = fit.criterion, fit.optimum.point, fit.marginal.y
    if how == "information":
        return information_spread(fit)
    bread = information_spread(fit).covariance
    simulator = Simulator.of(fit.marginal.family, fit.marginal.margins, fit.stage.correlation)
    if how != "bootstrap":
        criterion = criterion.for_search()
        criterion.dependences(point)  # Once, before the workers share them.
        objective = criterion.objective
        if (
            how == "local"
            and isinstance(objective, Pairwise)
            and np.isfinite(bread).all()
            and (near := neighbourhoods(objective.copula, fit.stage.values, objective.pairs))
        ):
            products = partial(_score_products, criterion, point, simulator, near)
            reported = np.vstack([fit.shown, np.eye(len(point))[criterion.n_coordinates :]])
            if local := local_sandwich(point, bread, products, reported, len(y), size, seed, pool):
                return local
        scores = partial(_scores, criterion, point, simulator)
        return sandwich(point, bread, scores, len(y), size, seed, pool)
    errors = np.sqrt(bread.diagonal())
    errors = np.where(
        errors > 0, np.minimum(errors, 30 * criterion.rough_errors), criterion.rough_errors
    )
    return refitted(
        point, partial(_refits, criterion, point, errors, simulator), len(y), size, seed, pool
    )


def _scores(
    criterion: Criterion,
    point: Array,
    simulator: Simulator,
    generator: np.random.Generator,
    width: int,
) -> Array:
    blocks = _narrow(simulator(generator, width))
    return np.hstack([criterion.evaluate(point, block)[1] for block in blocks])


def _score_products(
    criterion: Criterion,
    point: Array,
    simulator: Simulator,
    near: Neighbourhoods,
    generator: np.random.Generator,
    width: int,
) -> Array:
    """Each data set's local estimate of the variance of the score, flattened."""
    blocks = _narrow(simulator(generator, width))
    each_set = (parts for block in blocks for parts in criterion.score_parts(point, block))
    return np.column_stack([near.products(parts).ravel() for parts in each_set])


def _narrow(block: Array) -> list[Array]:
    """The block's columns, so few at a time that their features take little memory."""
    return np.array_split(block, min(block.size // _MOST_CELLS + 1, block.shape[1]), axis=1)


def _refits(
    criterion: Criterion,
    point: Array,
    errors: Array,
    simulator: Simulator,
    generator: np.random.Generator,
    width: int,
) -> Array:
    block, columns = simulator(generator, width), []
    # Where the GLM separates, so does the joint fit, though its gradient soon vanishes.
    for y, status in zip(block.T, refit(criterion.glm, block).status, strict=True):
        workers.stop_if_abandoned()
        found = criterion.maximise(y[:, None], point, errors, 1e-3)
        outcome = Status.CONVERGED if found.converged else Status.FAILED
        columns.append([*found.point, status if status == Status.SEPARATED else outcome])
    return np.transpose(columns)
