"""What every fit of the engine starts from."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from spatreg.dependence.field import Term
from spatreg.families.base import Family, Margins
from spatreg.inference.irls import Status
from spatreg.inference.latent.hyper import Hyperparameters
from spatreg.inference.marginal import MarginalFit
from spatreg.linalg.arrays import Array, Indices


@dataclass(frozen=True)
class Likelihood:
    """The responses' distribution given η, at fixed values of the family's parameters."""

    family: Family
    y: Array
    trials: Array
    values: Array

    def _at(self, eta: Array) -> Margins:
        return Margins(eta.reshape(len(eta), -1), self.trials, self.values)

    def terms(self, eta: Array) -> Array:
        """Each row's log density, for a vector or a block of η."""
        return self.family.log_density(self.y, self._at(eta)).reshape(eta.shape)

    def score(self, eta: Array) -> Array:
        return self.family.score(self.y, self._at(eta))[:, 0]

    def weights(self, eta: Array) -> Array:
        """The observed information, or zero in a row whose log density is not concave there."""
        return np.maximum(self.family.curvature(self.y, self._at(eta))[:, 0], 0)


class Observations:
    """The data with their spatial term: η = offset + `basis` γ + the effects at `sites`.

    γ are the coordinates of `Regressors`, so that the covariates' units and origins do not affect
    the arithmetic.

    Parameters
    ----------
    glm
        The fit without the field, which holds the data and is the starting point.
    sites
        The site of each row.
    means, sds
        Of the coefficients' normal priors; an infinite `sd` is a flat prior.
    """

    def __init__(
        self,
        glm: MarginalFit,
        field: Term,
        sites: Indices,
        hyper: Hyperparameters,
        means: Array,
        sds: Array,
    ) -> None:
        self.family, self.field, self.sites, self.hyper = glm.family, field, sites, hyper
        self.separated = glm.status == Status.SEPARATED
        self.y, self.regressors, self.n_sites = glm.y, glm.regressors, field.n_sites
        self.basis, self.offset = glm.regressors.basis, glm.regressors.offset[:, 0]
        self.to_coefficients = glm.regressors.to_coefficients
        self.to_coordinates = np.linalg.inv(self.to_coefficients)
        root = self.to_coefficients / sds[:, None]
        self.coordinates_start = glm.coordinates[:, 0]
        self.coordinates_mean = self.to_coordinates @ means
        self.coordinates_precision = root.T @ root
        self.log_volume = (
            np.linalg.slogdet(self.to_coefficients)[1] + len(root) * np.log(2 * np.pi) / 2
        )
        """What turns an evidence under flat priors into the likelihood's integral over β."""
        self._arrange()

    def _arrange(self) -> None:
        """Prepare whatever else the model needs."""

    def likelihood(self, values: dict[str, float]) -> Likelihood:
        own = np.array([values[p.name] for p in self.family.parameters]).reshape(-1, 1)
        return Likelihood(self.family, self.y, self.regressors.trials, own)

    def first_guess(self, function: Callable[[Array], float], start: Array) -> Array:
        """At a range that is far off a field seems to have no variance, so several are tried."""
        scans = self.field.scans()
        shifts = itertools.product(*(scans.get(name, [0]) for name in self.hyper.names))
        return max((start + shift for shift in shifts), key=function) if scans else start
