"""The intrinsic autoregression and its sums with independent noise. They have no copula.

A is the graph's adjacency matrix and D the diagonal matrix of its row sums, so D − A is its
Laplacian. The field's precision matrix is Q = τ(D − A). That says nothing of the field's level on a
connected component, so the field is constrained to sum to zero there. An *island* is an area with
no neighbours.

`ICAR`, `BYM` and `BYM2` are what a user chooses; each makes a `Precision` for a given graph.
"""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from spatreg.dependence.areal import GraphStructure, degrees
from spatreg.dependence.precision import Precision, papers_prior, precision_parameter
from spatreg.errors import require_between
from spatreg.linalg.arrays import Array, Indices
from spatreg.linalg.constrained import ConstrainedCholesky, ConstrainedNormal
from spatreg.linalg.parameter import Parameter
from spatreg.linalg.pencil import Pencil
from spatreg.priors import PCMix, PCPrecision, Prior

_MOST_KEPT = 100_000
"""With more areas, a Laplacian's analysis takes too much memory to keep through a fit."""


@dataclass(frozen=True, repr=False, kw_only=True)
class ICAR(GraphStructure):
    """The intrinsic autoregression, Q = τ(D − A), which sums to zero on each component.

    An island has no neighbours to follow, and is independent with the precision τ.

    Parameters
    ----------
    tau : float, optional
    """

    tau: float | None = None

    name = "icar"
    title = "ICAR"

    def precision(self, adjacency: sparse.csr_array) -> Precision:
        return ICARPrecision(Laplacian(adjacency), self.tau)


@dataclass(frozen=True, repr=False, kw_only=True)
class BYM(GraphStructure):
    """Besag, York and Mollié's sum of an `ICAR` field and independent effects.

    Parameters
    ----------
    tau, tau_iid : float, optional
        The precisions of the two parts.
    """

    tau: float | None = None
    tau_iid: float | None = None

    name = "bym"
    title = "BYM"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.tau_iid is not None:
            require_between("tau_iid", self.tau_iid, 0, np.inf)

    def precision(self, adjacency: sparse.csr_array) -> Precision:
        return BYMPrecision(self, adjacency)

    @property
    def independent_part(self) -> bool:
        return True


@dataclass(frozen=True, repr=False, kw_only=True)
class BYM2(GraphStructure):
    """The effect (√mix · u + √(1 − mix) · v) / √τ, with v independent standard normal.

    u is an `ICAR` field, scaled on each component so that the geometric mean of its variances is
    one. Then 1 / τ is an area's typical variance on any map.

    Parameters
    ----------
    tau : float, optional
    mix : float in (0, 1], optional
        The share of the variance that is spatial. At 1 the field is the scaled `ICAR` alone.

    References
    ----------
    Riebler, Sørbye, Simpson and Rue (2016), An intuitive Bayesian spatial model for disease mapping
    that accounts for scaling.
    """

    tau: float | None = None
    mix: float | None = None

    name = "bym2"
    title = "BYM2"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.mix is not None:
            require_between("mix", self.mix, 0, 1, "(]")

    def precision(self, adjacency: sparse.csr_array) -> Precision:
        return BYM2Precision(self, adjacency)

    @property
    def independent_part(self) -> bool:
        return self.mix != 1


class Laplacian:
    """D − A with ones at the islands, and a sum-to-zero constraint on each other component."""

    def __init__(self, adjacency: sparse.csr_array) -> None:
        self.size = adjacency.shape[0]
        self.matrix = sparse.csr_array(sparse.diags_array(degrees(adjacency)) - adjacency)
        self.component = csgraph.connected_components(adjacency, directed=False)[1]
        linked = np.flatnonzero(np.diff(adjacency.indptr))  # The areas that are not islands.
        _, first, number = np.unique(self.component[linked], return_index=True, return_inverse=True)
        # One row for each of their components, with ones at its areas.
        sums = sparse.csr_array((np.ones(len(linked)), (number, linked)), (len(first), self.size))
        self.constrain(sums, linked[first])

    def constrain(self, constraints: sparse.csr_array, pinned: Indices) -> None:
        """Set the constraints, one a row, before any use.

        `pinned` has one area of each linked component. Without those the matrix is regular, so the
        factorisation leaves them until after the constraints.
        """
        self.constraints = constraints
        self.pinned = pinned
        self.rank = self.size - constraints.shape[0]

    @cached_property
    def _pencil(self) -> Pencil:
        return Pencil([self.matrix, sparse.eye_array(self.size)])

    @cached_property
    def _cholesky(self) -> ConstrainedCholesky:
        pencil = self._pencil
        return ConstrainedCholesky(pencil.rows, pencil.columns, self.constraints, self.pinned)

    def release(self) -> None:
        """On a very large map, free the analysis but for its order. It is made again if needed."""
        if self.size > _MOST_KEPT and "_cholesky" in vars(self):
            self._shared_order = self._cholesky.shared_order
            del self._cholesky, self._pencil

    def log_det(self, weight: float, identity: float) -> float:
        """Of `weight` times the matrix plus `identity` times I, under the constraints."""
        return self._cholesky.factor(self._pencil.entries([weight, identity])).log_det

    def normal(self) -> ConstrainedNormal:
        """The field that has this matrix as its precision, under the constraints."""
        return self._cholesky.factor(self._pencil.entries([1.0, 0.0]))

    def variances(self) -> Array:
        """Of that field, in each area."""
        return self.normal().covariances()[self._pencil.rows == self._pencil.columns]

    def covariance(self, contrasts: Array) -> Array:
        """Of the field's products with these columns."""
        normal = self.normal()
        images = [normal.solve(np.ascontiguousarray(column)) for column in contrasts.T]
        return np.reshape(images, contrasts.shape[::-1]) @ contrasts

    def scale(self) -> Array:
        """Make the geometric mean of each component's variances one, and return the variances."""
        variances = self.variances()
        mean_logs = np.bincount(self.component, np.log(variances)) / np.bincount(self.component)
        factors = np.exp(mean_logs)[self.component]
        self.matrix = sparse.csr_array(sparse.diags_array(factors) @ self.matrix)
        del self._pencil  # The pattern, and so its analysis, stays the same.
        return variances / factors


class _IntrinsicPrecision(Precision):
    """The precision of a latent vector: the intrinsic part and then any `independent_part`.

    Each has a value in every area. `values` are the parameters by name. `unit` is the linear
    predictor's spread if that has the response's units, and else None.
    """

    def __init__(self, laplacian: Laplacian, independent_part: bool) -> None:
        n_areas = laplacian.size
        matrices = [laplacian.matrix]
        self._ranks = [laplacian.rank]
        if independent_part:
            zeros = sparse.csr_array((n_areas, n_areas))
            matrices = [
                sparse.block_diag([laplacian.matrix, zeros]),
                sparse.block_diag([zeros, sparse.eye_array(n_areas)]),
            ]
            self._ranks.append(n_areas)
        self._pencil = Pencil(matrices)
        self.size = self._pencil.size
        self.rows = self._pencil.rows
        self.columns = self._pencil.columns
        self.pinned = laplacian.pinned
        self.constraints = laplacian.constraints.copy()
        self.constraints.resize(n_areas - laplacian.rank, self.size)
        self._unit_log_det = laplacian.log_det(1, 0)

    @abstractmethod
    def _precisions(self, values: dict[str, float]) -> list[float]:
        """What each part's matrix is multiplied by."""

    def entries(self, values: dict[str, float]) -> Array:
        return self._pencil.entries(self._precisions(values))

    def log_det(self, values: dict[str, float]) -> float:
        return self._unit_log_det + np.dot(self._ranks, np.log(self._precisions(values)))

    def default_priors(self, unit: float | None) -> dict[str, Prior]:
        return {parameter.name: papers_prior(unit) for parameter in self.parameters}


class ICARPrecision(_IntrinsicPrecision):
    """τ times a Laplacian, under its constraints."""

    def __init__(self, laplacian: Laplacian, tau: float | None = None) -> None:
        super().__init__(laplacian, independent_part=False)
        self.parameters = (precision_parameter("tau", tau),)

    def _precisions(self, values: dict[str, float]) -> list[float]:
        return [values["tau"]]


class BYMPrecision(_IntrinsicPrecision):
    """The two parts have a precision each."""

    def __init__(self, structure: BYM, adjacency: sparse.csr_array) -> None:
        super().__init__(Laplacian(adjacency), independent_part=True)
        self.parameters = (
            precision_parameter("tau", structure.tau),
            precision_parameter("tau_iid", structure.tau_iid),
        )

    def _precisions(self, values: dict[str, float]) -> list[float]:
        return [values["tau"], values["tau_iid"]]


class BYM2Precision(_IntrinsicPrecision):
    """The two parts share the variance 1 / τ, of which the scaled intrinsic one has `mix`."""

    def __init__(self, structure: BYM2, adjacency: sparse.csr_array) -> None:
        self._has_two_parts = structure.independent_part
        self._laplacian = Laplacian(adjacency)
        self._total_variance = self._laplacian.scale().sum()
        super().__init__(self._laplacian, self._has_two_parts)
        self.parameters = (
            precision_parameter("tau", structure.tau),
            Parameter("mix", "logit", 1e-8, 1 - 1e-8, structure.mix),
        )

    def _precisions(self, values: dict[str, float]) -> list[float]:
        if not self._has_two_parts:
            return [values["tau"]]
        return [values["tau"] / values["mix"], values["tau"] / (1 - values["mix"])]

    def default_priors(self, unit: float | None) -> dict[str, Prior]:
        return {"tau": PCPrecision(sd=1 if unit is None else 3 * unit), "mix": PCMix()}

    def adapted(self, name: str, prior: Prior) -> Prior:
        """The penalised-complexity prior of `mix` depends on the graph, through `_distance`."""
        if name == "mix":
            prior = prior.on(self._distance) if isinstance(prior, PCMix) else prior
            self._laplacian.release()
        return prior

    def _distance(self, mix: float) -> float:
        """√(2 KL) from the independent field, among the effects that obey the constraints.

        KL is the Kullback–Leibler divergence. With R the scaled Laplacian, the covariance is
        S = mix · R⁻¹ + (1 − mix)I, and 2 KL = tr S − rank − log |S|.
        """
        log_det = self._laplacian.log_det(1 - mix, mix) - self._unit_log_det
        return np.sqrt(mix * (self._total_variance - self._laplacian.rank) - log_det)
