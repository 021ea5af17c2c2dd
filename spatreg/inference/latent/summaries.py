"""Averages over the lattice's nodes, kept in memory that does not grow with their number."""

from dataclasses import dataclass

import numpy as np

from spatreg.families.base import Margins
from spatreg.inference.latent.expansion import Expansion, Moments
from spatreg.inference.latent.marginals import Mixture
from spatreg.inference.latent.model import Covariance, LatentModel
from spatreg.inference.latent.posterior import Targets
from spatreg.linalg.arrays import Array, Indices

_MOST_NUMBERS = 20_000_000


@dataclass(frozen=True)
class Components:
    """The posterior of x as a mixture of a few parts, each with its moments."""

    weights: Array
    parts: list[Moments]
    own: Array
    """The family's parameters, one column a part."""

    def _mixture(self, cumulants: list[tuple[Array, Array, Array]]) -> Mixture:
        means, variances, thirds = np.transpose(cumulants, (1, 2, 0))
        return Mixture(self.weights, means, variances, thirds, self.own)

    def predictor(self, targets: Targets, to_coefficients: Array) -> Mixture:
        basis, sites = targets.matrix @ to_coefficients, targets.sites
        cumulants: list[tuple[Array, Array, Array]] = []
        for part in self.parts:
            mean = targets.offset + basis @ part.coordinates
            if sites is None:
                variance = ((basis @ part.covariance.coordinates) * basis).sum(axis=1)
                cumulants.append((mean, variance, 0 * mean))
            else:
                variance = part.covariance.with_rows(basis, sites)[0]
                cumulants.append((mean + part.effects[sites], variance, part.thirds[0, sites]))
        return self._mixture(cumulants)

    def effects(self, sites: Indices) -> Mixture:
        return self._mixture(
            [
                (p.effects[sites], p.covariance.effects[sites], p.thirds[1, sites])
                for p in self.parts
            ]
        )


class Summaries:
    """Takes one node at a time. Nodes that are alike in the field's scale merge into one part."""

    def __init__(self, model: LatentModel) -> None:
        self._model = model
        each = model.n_sites * (model.basis.shape[1] + 4)
        self._outermost = min(6, _MOST_NUMBERS // each // 2)
        self._sums: dict[int, list[Array]] = {}
        self._first: tuple[Moments, float] | None = None
        self._rows = np.zeros((4, len(model.sites)))
        self._logs = np.full((3, len(model.sites)), -np.inf)
        self._total = 0.0

    def add(self, expansion: Expansion, log_mass: float, position: int) -> None:
        """`position` is the node's along the first axis."""
        moments, likelihood = expansion.moments, expansion.mode.likelihood
        first, level = self._first = self._first or (moments, log_mass)
        weight, covariance = np.exp(log_mass - level), moments.covariance
        effects = moments.effects - first.effects
        coordinates = moments.coordinates - first.coordinates
        terms = [
            np.ones(1),
            effects,
            coordinates,
            covariance.effects + effects**2,
            covariance.cross + effects[:, None] * coordinates,
            covariance.coordinates + coordinates[:, None] * coordinates,
            moments.thirds,
            moments.coefficient_thirds,
            likelihood.values[:, 0] ** likelihood.family.spread_power,
        ]
        group = max(-self._outermost, min(position, self._outermost))
        if group not in self._sums:
            self._sums[group] = [np.zeros(term.shape) for term in terms]
        for total, term in zip(self._sums[group], terms, strict=True):
            total += weight * term

        mean, square, density, left_out = expansion.pointwise()
        at = Margins(expansion.mode.eta[:, None], likelihood.trials, likelihood.values)
        room = likelihood.family.variance_factor(at) * (1 - expansion.leverage)
        self._rows += weight * np.array([mean, square, expansion.leverage, room])
        # Where a row all but fixes its own η, dividing it out leaves rounding error. Such a node,
        # far in the tail of a noise that may be zero, counts for that row only if all are so.
        counted = np.where(expansion.leverage < 1 - 1e-7, 0, -1e7)
        logs = np.array([density, counted - left_out, counted])
        self._logs = np.logaddexp(self._logs, log_mass - level + logs)
        self._total += weight

    def by_row(self) -> dict[str, Array]:
        """The posterior's versions of `Expansion.pointwise`, the leverage and the room."""
        mean, square, leverage, room = self._rows / self._total
        density, inverse, counted = self._logs - np.log(self._total)
        pointwise = np.array([mean, square - mean**2, density])
        return {
            "pointwise": pointwise,
            "left_out": counted - inverse,
            "leverage": leverage,
            "room": room,
        }

    def components(self) -> Components:
        assert self._first is not None
        first, weights, parts, own = self._first[0], [], [], []
        for (weight,), *sums in self._sums.values():
            if weight < 1e-9 * self._total:
                continue
            effects, coordinates, variances, cross, among, *thirds, spread = (
                s / weight for s in sums
            )
            covariance = Covariance(
                variances - effects**2,
                cross - effects[:, None] * coordinates,
                among - coordinates[:, None] * coordinates,
            )
            means = first.effects + effects, first.coordinates + coordinates
            parts.append(Moments(*means, covariance, *thirds))
            weights.append(weight)
            own.append(spread**self._model.family.spread_power)
        return Components(np.array(weights) / sum(weights), parts, np.array(own).T)
