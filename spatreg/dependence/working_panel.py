"""The fields of `spatreg.dependence.working`, for patterns that change with time.

A rough field becomes a product with an AR(1), whose correlation from one period to the next is its
*persistence*. A *period* is one time or, where that would cost too much, several in succession.
"""

from functools import cached_property, partial

import numpy as np

from spatreg.dependence.factoring import MOST_ROTATED, SeparableFactoring
from spatreg.dependence.precision import Precision
from spatreg.dependence.separable import Separable
from spatreg.dependence.temporal import Autoregression, TimeProcess, WhiteNoise
from spatreg.dependence.working import Fields, RoughField, RoughFields
from spatreg.linalg.arrays import Array, Indices
from spatreg.priors import Prior

_MOST_WORK = 2.5e7  # Of sites^1.5 × periods³, to which an elimination's cost is proportional.
_AFFORDABLE_CELLS = 30_000
_CHANGING_BUMPS = 8
_WAVES_A_BUMP = 4
_COMMON_WAVES = 30


class _ByReach(Precision):
    """The precision of some rough fields, whose one parameter is called ``reach``."""

    parameters = ()

    def __init__(self, fields: RoughFields) -> None:
        self.size = fields.n_sites
        self.rows, self.columns = fields.pattern
        self._fields = fields

    def entries(self, values: dict[str, float]) -> Array:
        return self._fields.entries(values["reach"])

    def default_priors(self, unit: float | None) -> dict[str, Prior]:
        return {}


class _Product:
    """The `fields` in each period, times the `kind` of process. `times` are the rows'."""

    def __init__(
        self, fields: RoughFields, times: Array, most_periods: int, kind: type[TimeProcess]
    ) -> None:
        distinct, numbers = np.unique(times, return_inverse=True)
        periods = np.arange(len(distinct)) * min(most_periods, len(distinct)) // len(distinct)
        middles = np.bincount(periods, distinct) / np.bincount(periods)
        self.fields = fields
        self.process = kind(middles / np.median(np.diff(middles)))
        self.cells = periods[numbers] * fields.n_sites + fields.sites
        self.factoring = SeparableFactoring(Separable(self.process, _ByReach(fields)))


class ChangingFields(Fields):
    """A `_Product` at one persistence. In each period it is the field that does not change."""

    def __init__(self, product: _Product, persistence: float) -> None:
        super().__init__(product.cells, product.factoring.size)
        self._product = product
        self._of_time = {"rho": persistence}

    def at(self, reach: float) -> RoughField:
        product = self._product
        in_space = product.fields.at(reach)
        n_periods = product.process.size
        of_time = product.fields.n_sites * product.process.log_det(self._of_time)
        factor = partial(product.factoring.quick_factor, {"reach": reach, **self._of_time})
        return RoughField(
            factor=factor,
            prior=lambda: factor(np.zeros(self.n_sites)),
            log_det=n_periods * in_space.log_det + of_time,
            scales=np.tile(in_space.scales, n_periods),
            swing=in_space.swing,
        )


class OverTime:
    """Rough `fields` at any persistence, for rows at these `times`.

    If the rows are `steady`, each site is seen equally well at every time. The Kronecker structure
    then survives, and no times need be merged.
    """

    def __init__(self, fields: RoughFields, times: Array, steady: bool) -> None:
        self._fields = fields
        self._times = times
        n_cells = np.clip(_AFFORDABLE_CELLS, 2 * len(times), 10 * len(times))
        self._most_separate = int(np.clip(n_cells // fields.n_sites, 2, MOST_ROTATED))
        affordable = int((_MOST_WORK / fields.n_sites**1.5) ** (1 / 3))
        self._most_coupled = min(
            self._most_separate, MOST_ROTATED if steady else max(affordable, 2)
        )

    @cached_property
    def _separate(self) -> _Product:
        return _Product(self._fields, self._times, self._most_separate, WhiteNoise)

    @cached_property
    def _coupled(self) -> _Product:
        return _Product(self._fields, self._times, self._most_coupled, Autoregression)

    @property
    def persistences(self) -> list[float]:
        """From none to one. They close in on one until a field hardly changes over all periods."""
        changes = 0.6 / 2.5 ** np.arange(10)
        return [0.0, *(1 - changes[changes * self._coupled.process.size > 0.15]).tolist(), 1.0]

    def at(self, persistence: float) -> Fields:
        if persistence == 1:
            return self._fields
        return ChangingFields(self._coupled if persistence else self._separate, persistence)


def is_balanced(sites: Indices, times: Array) -> bool:
    """Whether each site has as many rows at one time as at any other, and the times are few."""
    distinct, periods = np.unique(times, return_inverse=True)
    if len(distinct) > MOST_ROTATED:
        return False
    counts = np.bincount(
        sites * len(distinct) + periods, minlength=(sites.max() + 1) * len(distinct)
    )
    return not np.ptp(counts.reshape(-1, len(distinct)), axis=1).any()


def common_waves(times: Array) -> Array:
    """Functions of time alone, (rows × few). With standard normal coefficients they vary by one."""
    return _waves(times, _COMMON_WAVES)


def changing_bumps(bumps: Array, times: Array) -> Array:
    """The broadest patterns of the `bumps`, each times some slow waves. They too vary by one."""
    patterns, sizes, _ = np.linalg.svd(bumps, full_matrices=False)
    # On a symmetric map sizes tie, and then only all of them together are well defined.
    kept = sizes >= (1 - 1e-6) * sizes[:_CHANGING_BUMPS][-1]
    broadest = patterns[:, kept] * sizes[kept] * np.sqrt(len(bumps) / (sizes[kept] ** 2).sum())
    return (broadest[:, :, None] * _waves(times, _WAVES_A_BUMP)[:, None]).reshape(len(bumps), -1)


def _waves(times: Array, most: int) -> Array:
    """The slowest cosines over the distinct times. The kth has a variance proportional to 1 / k.

    That is between independent times, for which it would be constant, and a random walk's 1 / k².
    """
    distinct, periods = np.unique(times, return_inverse=True)
    orders = np.arange(1, min(most + 1, len(distinct)))
    waves = np.cos(np.pi * np.outer((periods + 0.5) / len(distinct), orders))
    return waves * np.sqrt(2 / orders / (1 / orders).sum())
