"""The broad variation in a working covariance, and the amounts of it that are tried.

It is a sum of *bumps*, which are fixed smooth functions, with independent normal coefficients.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spatreg.dependence.working import WorkingMap
from spatreg.dependence.working_panel import changing_bumps, common_waves
from spatreg.linalg.arrays import Array

NO_BROAD = 0.6
"""The prior probability that there is no broad variation. Otherwise its spread is uniform."""

_SPREADS = 3.0 ** np.arange(-4, 1)  # As multiples of the rows' standard deviation.
_NONE = 1e-20


@dataclass(frozen=True)
class Broad:
    """Groups of bumps. In each *amount*, all the coefficients of a group have one variance."""

    groups: tuple[Array, ...]
    """Each is (rows × few), and has unit variance under standard normal coefficients."""
    variances: Array
    """(amounts × groups)."""
    log_prior: Array
    """Of each amount."""

    @classmethod
    def of(cls, place: WorkingMap) -> "Broad":
        """Bumps across the map; in a panel also a level, and bumps, that change with time.

        There the level changes alone, or as much as the bumps do, or neither changes.
        """
        lasting = np.r_[_NONE, _SPREADS**2]
        log_prior = _log_prior(_SPREADS)
        if place.times is None:
            return cls(groups=(place.bumps,), variances=lasting[:, None], log_prior=log_prior)
        spreads = _SPREADS[1:]
        changing = [
            (_NONE, _NONE),
            *((v, _NONE) for v in spreads**2),
            *((v, v) for v in spreads**2),
        ]
        return cls(
            groups=(
                place.bumps,
                common_waves(place.times),
                changing_bumps(place.bumps, place.times),
            ),
            variances=np.array([(first, *others) for first in lasting for others in changing]),
            log_prior=np.add.outer(log_prior, _log_prior(np.tile(spreads, 2))).ravel(),
        )

    @cached_property
    def widths(self) -> list[int]:
        """How many bumps each group has."""
        return [group.shape[1] for group in self.groups]

    @cached_property
    def size(self) -> int:
        """How many bumps there are in all."""
        return sum(self.widths)

    @cached_property
    def by_bump(self) -> Array:
        """The variances of the coefficients, (amounts × bumps)."""
        return np.repeat(self.variances, self.widths, axis=1)

    @cached_property
    def totals(self) -> Array:
        """(amounts × 2): the variance that they add to a row, and its swing from map to map."""
        swings = []
        for group in self.groups:
            means = np.ones(len(group)) @ group / len(group)
            covariances = group.T @ group / len(group) - np.outer(means, means)
            swings.append(np.sqrt(2) * np.linalg.norm(covariances))
        return self.variances @ np.column_stack([np.ones(len(swings)), swings])

    def covariances(self, products: Array) -> Array:
        """For each amount, of the contrasts that have these `products` with the bumps."""
        parts = np.split(products, np.cumsum(self.widths)[:-1])
        return np.tensordot(self.variances, [part.T @ part for part in parts], axes=1)


def _log_prior(spreads: Array) -> Array:
    """Of none, and then of each of these `spreads`, which are even on a logarithmic scale."""
    return np.log(np.r_[NO_BROAD, (1 - NO_BROAD) * (spreads / spreads.sum())])
