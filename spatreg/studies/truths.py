"""Ways for responses to depend on each other that a fitted copula does not know of.

Each gives every row the mean g⁻¹(η) exactly, so that the marginal coefficients have a true value.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import spatial

from spatreg.dependence.areal import CAR
from spatreg.dependence.intrinsic import Laplacian
from spatreg.dependence.kernels import Matern
from spatreg.dependence.markov import MarkovCopula
from spatreg.families.base import Family, Margins
from spatreg.inference.predictive import NODES, WEIGHTS
from spatreg.linalg.arrays import Array
from spatreg.studies.layouts import Layout

Generator = np.random.Generator


class Pattern(ABC):
    """A normal field on a layout's sites, whose typical variance is one unless stated."""

    @abstractmethod
    def draw(self, layout: Layout, generator: Generator) -> Array:
        """One value a site."""

    def variances(self, layout: Layout) -> Array:
        """Of each site's value."""
        return np.ones(layout.n_sites)


@dataclass(frozen=True)
class Kernel(Pattern):
    """A Matérn field, with its `range` as a share of the map's diagonal."""

    range: float
    smoothness: float = 0.5

    def draw(self, layout: Layout, generator: Generator) -> Array:
        return _kernel_root(self, layout) @ generator.standard_normal(layout.n_sites)


@cache
def _kernel_root(kernel: Kernel, layout: Layout) -> Array:
    """A square root by eigenvectors, since a smooth kernel's matrix is numerically singular."""
    scaled = spatial.distance.cdist(layout.points, layout.points) / kernel.range
    values, vectors = np.linalg.eigh(Matern().kernel(scaled, {"smoothness": kernel.smoothness}))
    return (vectors * np.sqrt(values.clip(0))) @ vectors.T


@dataclass(frozen=True)
class Autoregression(Pattern):
    """The field of the CAR copula."""

    rho: float

    def draw(self, layout: Layout, generator: Generator) -> Array:
        areas = np.arange(layout.n_sites)
        copula = MarkovCopula(CAR(), layout.graph, areas, areas)
        return copula.correlation({"rho": self.rho}).draw(generator, 1)[:, 0]


@dataclass(frozen=True)
class Intrinsic(Pattern):
    """The ICAR field: `scaled` as in BYM2, or else with the precision D − A."""

    scaled: bool = True

    def draw(self, layout: Layout, generator: Generator) -> Array:
        normal = _laplacian(self, layout).normal()
        return normal.colorize(generator.standard_normal(len(normal.scales)), layout.n_sites)

    def variances(self, layout: Layout) -> Array:
        return _laplacian(self, layout).variances()


@cache
def _laplacian(pattern: Intrinsic, layout: Layout) -> Laplacian:
    laplacian = Laplacian(layout.graph)
    if pattern.scaled:
        laplacian.scale()
    return laplacian


@dataclass(frozen=True)
class Steps(Pattern):
    """One level in each of `count` regions, which form around sites taken at random."""

    count: int

    def draw(self, layout: Layout, generator: Generator) -> Array:
        assert layout.points is not None
        centres = generator.choice(layout.points, self.count, replace=False)
        regions = spatial.KDTree(centres).query(layout.points)[1]
        return generator.standard_normal(self.count)[regions]


@dataclass(frozen=True)
class Truth(ABC):
    """A `pattern` that has the `share` of a variance. The rest is independent between rows."""

    pattern: Pattern | None = None
    share: float = 1.0

    def _mixed(self, layout: Layout, generator: Generator) -> tuple[Array, Array]:
        """One column of the rows' values, and one of their variances."""
        noise = generator.standard_normal((len(layout.sites), 1))
        if self.pattern is None:
            return noise, np.ones_like(noise)
        field = self.pattern.draw(layout, generator)[layout.sites, None]
        variances = self.pattern.variances(layout)[layout.sites, None]
        values = np.sqrt(self.share) * field + np.sqrt(1 - self.share) * noise
        return values, self.share * variances + 1 - self.share

    @abstractmethod
    def draw(self, layout: Layout, family: Family, at: Margins, generator: Generator) -> Array:
        """One column of responses."""


@dataclass(frozen=True)
class ThroughCopula(Truth):
    """The family is exactly right. Without a pattern the responses are independent."""

    def draw(self, layout: Layout, family: Family, at: Margins, generator: Generator) -> Array:
        values, variances = self._mixed(layout, generator)
        return family.from_normal(values / np.sqrt(variances), at)


@dataclass(frozen=True)
class InMean(Truth):
    """A latent field with the standard deviation `sd` is added to η.

    Under the log link, a share `outliers` of the rows have four times the others' risk.
    """

    sd: float = 1.0
    outliers: float = 0.0

    def draw(self, layout: Layout, family: Family, at: Margins, generator: Generator) -> Array:
        values, variances = self._mixed(layout, generator)
        eta = _conditional_eta(family, at.eta, self.sd * np.sqrt(variances)) + self.sd * values
        raised = generator.random(eta.shape) < self.outliers
        eta += np.log((1 + 3 * raised) / (1 + 3 * self.outliers))
        scores = generator.standard_normal((len(eta), 1))
        return family.from_normal(scores, replace(at, eta=eta))


def _conditional_eta(family: Family, eta: Array, spread: Array) -> Array:
    """The η at which the mean, averaged over a normal field, is that of `eta` without a field."""
    link = family.link_function
    shifted = eta
    for _ in range(20):
        mean = link.inverse(shifted + spread * NODES) @ WEIGHTS[:, None]
        shifted = shifted + eta - link(mean)
    return shifted


@dataclass(frozen=True)
class Additive(Truth):
    """A Gaussian family's mean, plus the pattern and errors that are not the family's.

    The errors have a t distribution with `freedom` degrees, and variances in inverse proportion to
    the rows' sizes if `by_size`.
    """

    freedom: float = 1e6
    by_size: bool = False

    def draw(self, layout: Layout, family: Family, at: Margins, generator: Generator) -> Array:
        assert self.pattern is not None
        errors = generator.standard_t(self.freedom, len(layout.sites))
        errors *= np.sqrt(1 - 2 / self.freedom)
        if self.by_size:
            variances = 1 / layout.frame["size"].to_numpy()
            errors *= np.sqrt(variances / variances.mean())
        field = self.pattern.draw(layout, generator)[layout.sites]
        values = np.sqrt(self.share) * field + np.sqrt(1 - self.share) * errors
        return family.mean(at) + values[:, None]
