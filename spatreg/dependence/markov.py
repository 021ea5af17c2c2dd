"""The copula of a Markov random field, without any dense n × n matrix."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from spatreg.dependence.areal import ArealStructure, ProperPrecision
from spatreg.dependence.base import Copula, Correlation, Kriging
from spatreg.dependence.factoring import Factoring
from spatreg.dependence.noisy import SparseField, WithNoise
from spatreg.dependence.pooling import Pooling, nugget_parameters
from spatreg.linalg.arrays import Array, Indices
from spatreg.linalg.kronecker import Factor, KroneckerFactor
from spatreg.linalg.sparse import SparseFactor

_Shape = tuple[tuple[str, float], ...]
"""The names and values that the field depends on."""
_Known = dict[_Shape, tuple[float, Array]]
_MOST_KNOWN = 12
_LARGE = 500
"""With more areas, the second stage goes downhill from a typical value in place of a scan."""
_TYPICAL = 1.5
"""The working value of a dependence parameter of 0.78."""


class _Field:
    """The Markov random field on the whole map, at one value of its parameters.

    What is costly to find and small to keep is taken from `known` if it is there, and added if not.
    """

    def __init__(self, factoring: Factoring, shape: _Shape, known: _Known) -> None:
        self._factoring = factoring
        self._values = dict(shape)
        found = known.get(shape)
        if found is None:
            found = known[shape] = self.factor.log_det, np.sqrt(self.factor.inverse_diagonal())
            for oldest in list(known)[:-_MOST_KNOWN]:
                known.pop(oldest, None)  # Another thread may have been quicker.
        self.log_det, self.spread = found
        """log |Q|; and each area's standard deviation, √diag(Q⁻¹)."""

    @cached_property
    def precision(self) -> sparse.csr_array:
        return self._factoring.matrix(self._values)

    @cached_property
    def factor(self) -> SparseFactor | KroneckerFactor:
        return self._factoring.prior_factor(self._values)


class MarkovCopula(Copula):
    """Ω = (1 − nugget) R + nugget I, with R = V^(−1/2) Q⁻¹ V^(−1/2) at the rows' areas.

    V is diag(Q⁻¹).

    Parameters
    ----------
    structure
    adjacency
        The whole map, unobserved areas included: leaving them out would change the others'
        correlations.
    areas
        The place in `adjacency` of each of the data's areas.
    sites
        The place in `adjacency` of each observed row.
    ranks
        Each observed row's number in an order that does not depend on the rows'; by default
        that of the `sites`.
    n_repeated
        How many rows, observed or not, share their area with another.
    """

    method = "exact, sparse"
    _site_name = "area"

    def __init__(
        self,
        structure: ArealStructure,
        adjacency: sparse.csr_array,
        areas: Indices,
        sites: Indices,
        ranks: Indices | None = None,
        n_repeated: int = 0,
    ) -> None:
        nuggets = nugget_parameters(structure.nugget, n_repeated, self._site_name)
        self.structure = structure
        self.parameters = (structure.parameter, *self._time_parameters, *nuggets)
        self.adjacency = adjacency
        self.n_repeated = n_repeated
        self.sites = sites
        self.ranks = np.argsort(np.argsort(sites, kind="stable")) if ranks is None else ranks
        self._areas = areas
        self._pooling = Pooling(sites, self.ranks)
        self._precision = self._factoring(ProperPrecision(structure, adjacency))
        self._hidden = np.delete(np.arange(self._precision.size), sites)
        self._among_hidden = None
        self._known: _Known = {}
        if adjacency.shape[0] > _LARGE:
            self.downhill_from = _TYPICAL
        if len(self._hidden) and not nuggets:
            self._among_hidden = self._precision.among(self._hidden)

    def _factoring(self, in_space: ProperPrecision) -> Factoring:
        """Of the field's precision."""
        return Factoring.of(in_space)

    @property
    def factoring(self) -> Factoring:
        """Of the field's precision."""
        return self._precision

    @property
    def row_areas(self) -> Indices:
        """The place in `adjacency` of each observed row."""
        return self.sites

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_known": {}}

    def _field(self, shape: _Shape) -> _Field:
        return _Field(self._precision, shape, self._known)

    def correlation(self, values: dict[str, float]) -> Correlation:
        shape = _shape(values)
        if "nugget" not in values:
            return self._without_nugget(shape)
        return self._pooling.correlation(self._of_means(shape, values["nugget"]), values["nugget"])

    def _without_nugget(self, shape: _Shape) -> "MarkovCorrelation":
        field = self._field(shape)
        log_det = -field.log_det - 2 * np.log(field.spread[self.sites]).sum()
        hidden_factor = None
        if self._among_hidden is not None:
            hidden_factor = self._among_hidden.factor(dict(shape))
            log_det += hidden_factor.log_det
        return MarkovCorrelation(
            log_det=log_det,
            n_sites=len(field.spread),
            field=field,
            sites=self.sites,
            scales=field.spread[self.sites],
            hidden=self._hidden,
            hidden_factor=hidden_factor,
        )

    def _of_means(self, shape: _Shape, nugget: float) -> "NoisyMarkovCorrelation":
        field = self._field(shape)
        sites = self._pooling.sites
        scales = field.spread[sites] / np.sqrt(1 - nugget)
        noise_spread = np.ones(len(field.spread))
        noise_spread[sites] = scales * np.sqrt(nugget / self._pooling.counts)
        observed = np.bincount(sites, minlength=len(field.spread)).astype(float)
        inner_factor = self._precision.quick_factor(dict(shape), observed, noise_spread)
        return NoisyMarkovCorrelation(
            log_det=inner_factor.log_det - field.log_det - 2 * np.log(scales).sum(),
            n_sites=2 * len(field.spread),
            field=field,
            sites=sites,
            scales=scales,
            noise_spread=noise_spread,
            inner_factor=inner_factor,
        )

    def with_noise(self, values: dict[str, float]) -> WithNoise:
        shape = _shape(values)
        nugget = values.get("nugget", 0)
        field = self._field(shape)
        of_means = SparseField(
            factor=partial(self._precision.factor, dict(shape)),
            multiply=field.precision.dot,
            log_det=field.log_det,
            size=len(field.spread),
            sites=self._pooling.sites,
            loadings=np.sqrt(1 - nugget) / field.spread[self._pooling.sites],
            nugget=nugget / self._pooling.counts,
        )
        return self._pooling.with_noise(of_means.with_noise, nugget)

    def between(self, pairs: Indices) -> Callable[[dict[str, float]], Array]:
        return selected_correlations(self._precision, *self.sites[pairs.T])

    def kriging(self, values: dict[str, float], targets: Any) -> Kriging:
        """`targets` are the areas of new rows. Observations add to the field's precision."""
        shape = _shape(values)
        nugget = values.get("nugget", 0)
        sites = self._pooling.sites
        scales = self._field(shape).spread / np.sqrt(1 - nugget)

        def krige(means: Array, noise: Array) -> tuple[Array, Array]:
            noise = noise + nugget
            added, pull = np.zeros((2, len(scales)))
            added[sites], pull[sites] = 1 / noise, means / noise
            factor = self._precision.factor(dict(shape), added / scales**2)
            mean = factor.solve((pull / scales)[:, None])[:, 0] / scales
            if targets is not None:
                mean, variance = self._at_targets(values, targets, factor, mean, scales)
                return mean, variance + nugget
            variance = (factor.inverse_diagonal() / scales**2)[sites]
            without = 1 / (1 / variance - 1 / noise)
            return without * (mean[sites] / variance - means / noise), without + nugget

        return self._pooling.kriging(krige, nugget, leave_one_out=targets is None)

    def _at_targets(
        self,
        values: dict[str, float],
        targets: Any,
        factor: SparseFactor,
        mean: Array,
        scales: Array,
    ) -> tuple[Array, Array]:
        """The mean and the variance of Z less its nugget, given the observations.

        That is the field divided by its `scales`, and has this `mean` at the sites. `factor` is of
        the field's precision.
        """
        places = self._areas[targets]
        return mean[places], (factor.inverse_diagonal() / scales**2)[places]


def _shape(values: dict[str, float]) -> _Shape:
    """A correlation does not depend on tau, so any serves."""
    return ("tau", 1.0), *((name, value) for name, value in values.items() if name != "nugget")


def selected_correlations(
    precision: Factoring, first: Indices, second: Indices
) -> Callable[[dict[str, float]], Array]:
    """From a copula's parameters to the correlations of distinct rows in these pairs of areas."""
    precision = precision.with_places(first, second)
    ends = (first, second), (first, first), (second, second)
    return partial(_selected, precision, np.array([precision.places(*pair) for pair in ends]))


def _selected(precision: Factoring, places: Indices, values: dict[str, float]) -> Array:
    covariances, first, second = precision.factor(dict(_shape(values))).selected_inverse()[places]
    return (1 - values.get("nugget", 0)) * covariances / np.sqrt(first * second)


@dataclass
class _ScaledField(Correlation):
    """Each row is the field at its site, with any noise, divided by its scale."""

    log_det: float
    n_sites: int
    field: _Field
    sites: Indices
    scales: Array

    def _on_map(self, block: Array) -> Array:
        """The rows on the field's own scale, with zero at the hidden areas."""
        values = np.zeros((len(self.field.spread), block.shape[1]))
        values[self.sites] = block * self.scales[:, None]
        return values

    @abstractmethod
    def _completed(self, block: Array) -> Array:
        """The field's mean on the whole map, given the rows."""

    def solve(self, block: Array) -> Array:
        return (self.field.precision @ self._completed(block))[self.sites] * self.scales[:, None]

    def colorize(self, white: Array) -> Array:
        return self.field.factor.colorize_inverse(white, self.sites, 1 / self.scales)


@dataclass
class MarkovCorrelation(_ScaledField):
    """The observed areas o have the precision Q_oo − Q_oh Q_hh⁻¹ Q_ho, with h the hidden ones."""

    hidden: Indices
    hidden_factor: SparseFactor | None

    def _completed(self, block: Array) -> Array:
        values = self._on_map(block)
        if self.hidden_factor is not None:
            pulled = self.field.precision @ values
            values[self.hidden] = -self.hidden_factor.solve(pulled[self.hidden])
        return values

    def quadratic(self, block: Array) -> Array:
        values = self._on_map(block)
        pulled = self.field.precision @ values
        result = np.einsum("ib,ib->b", values, pulled)
        if self.hidden_factor is not None:
            result -= (self.hidden_factor.whiten(pulled[self.hidden]) ** 2).sum(axis=0)
        return result


@dataclass
class NoisyMarkovCorrelation(_ScaledField):
    """The field is seen with independent noise, whose standard deviations are the diagonal of T.

    Woodbury's identity is written with B = TQT + J, where J is one on the diagonal at the observed
    areas and T is one at the hidden ones. Nothing is then divided by the noise, which may be zero.
    The observations u have a covariance with the determinant |B| / |Q|, and given them the field
    has the mean u − Tw, where w = B⁻¹TQu.
    """

    noise_spread: Array
    """The diagonal of T."""
    inner_factor: Factor
    """The factor of B."""

    def _mean_and_noise(self, block: Array) -> tuple[Array, Array]:
        """The field's mean, and w, which at the observed areas is the standardized noise."""
        values = self._on_map(block)
        spread = self.noise_spread[:, None]
        noise = self.inner_factor.solve(spread * (self.field.precision @ values))
        return values - spread * noise, noise

    def _completed(self, block: Array) -> Array:
        return self._mean_and_noise(block)[0]

    def quadratic(self, block: Array) -> Array:
        # The sum of two positive parts keeps the digits that Woodbury's difference would lose.
        mean, noise = self._mean_and_noise(block)
        noise = noise[self.sites]
        of_field = np.einsum("ib,ib->b", mean, self.field.precision @ mean)
        return of_field + np.einsum("ib,ib->b", noise, noise)

    def products(self, block: Array) -> Array:
        values = self._on_map(block)
        pulled = self.field.precision @ values
        white = self.inner_factor.whiten(self.noise_spread[:, None] * pulled)
        return values.T @ pulled - white.T @ white

    def colorize(self, white: Array) -> Array:
        for_field, for_noise = np.split(white, 2)
        spread = self.noise_spread[self.sites] / self.scales
        return super().colorize(for_field) + spread[:, None] * for_noise[self.sites]
