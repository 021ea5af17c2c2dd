"""The working covariances of robust intervals, and how well each explains the GLM's residuals.

Each is s² times the sum of three parts: independent noise, a rough field that takes a share of
each row's variance, and broad variation across the map. docs/intervals.md gives the method.

A field's *reach*, from 0 to 1, orders its range from short to long. X and z are the design and the
working residuals of `spatreg.inference.copula.robust.regression`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spatreg.dependence.working import Fields, site_totals
from spatreg.inference.copula.robust.broad import Broad
from spatreg.inference.copula.robust.regression import LeastSquares, NoisyField
from spatreg.linalg.arrays import Array, Indices
from spatreg.linalg.vectors import padded_zeros

_LONGEST_IN_COPULA = 0.7
_MOST_NOISES = 8  # So many shares' arrays are kept, since most serve several reaches.


@dataclass(frozen=True)
class Candidate:
    """A rough field under noise, with each amount of broad variation."""

    reach: float | None
    """None for no field."""
    share: float
    """Of the variance that is open to the field."""
    fits: LeastSquares
    """One for each amount of broad variation."""
    log_weights: Array
    """The log-likelihood plus the log prior of each amount."""
    log_weight: float
    """The log of their total."""


class Form:
    """One kind of rough field, entering the rows in one way.

    Parameters
    ----------
    columns
        [X z].
    variances
        Each row's total variance.
    spatial
        The part of it that the field can take.
    fields, broad
    """

    def __init__(
        self, columns: Array, variances: Array, spatial: Array, fields: Fields, broad: Broad
    ) -> None:
        self._design = columns
        self._broad = broad
        self._variances = variances
        self._spatial = spatial
        self.fields = fields
        # At still longer ranges a field is mostly one level. With unequal loadings that would act
        # as a covariate of its own, and take any curvature that the formula lacks for an error.
        self._longest = _LONGEST_IN_COPULA if np.ptp(spatial) else 1.0
        self._noises: dict[float, NoisyField] = {}
        self._candidates: dict[tuple[float | None, float], Candidate] = {}
        self.best = -np.inf
        """The greatest log weight so far."""

    @cached_property
    def _rows(self) -> tuple[Array, Array, Array, Indices]:
        """In the fields' `row_order`: the columns, both variances, and the sites.

        The columns are the bumps, as the rows feel them, and then [X z].
        """
        order = self.fields.row_order
        spatial = self._spatial[order]
        columns = padded_zeros(len(order), self._broad.size + self._design.shape[1])
        first = 0
        for group in (*self._broad.groups, self._design):
            part = columns[:, first : first + group.shape[1]]
            loadings = 1.0 if group is self._design else np.sqrt(spatial)[:, None]
            np.multiply(group.take(order, axis=0), loadings, out=part)
            first += group.shape[1]
        return columns, self._variances[order], spatial, self.fields.sites[order]

    def release(self) -> None:
        """Free the large arrays, which are made again if they are needed."""
        self._noises.clear()
        vars(self).pop("_rows", None)

    def _under_noise(
        self, share: float, columns: Array, variances: Array, spatial: Array, sites: Indices
    ) -> NoisyField:
        taken = share * spatial
        return NoisyField(columns, variances - taken, np.sqrt(taken), sites, self.fields.n_sites)

    def _at_share(self, share: float) -> NoisyField:
        noisy = self._noises.pop(share, None) or self._under_noise(share, *self._rows)
        self._noises[share] = noisy
        if len(self._noises) > _MOST_NOISES:
            del self._noises[next(iter(self._noises))]
        return noisy

    def candidate(self, reach: float | None, share: float) -> Candidate:
        """The field at this `reach`, taking this `share` of what it can."""
        return self._candidates.get((reach, share)) or self.candidates(reach, [share])[0]

    def candidates(self, reach: float | None, shares: Sequence[float]) -> list[Candidate]:
        """`candidate` at several shares, which is quicker than one by one."""
        reach = None if reach is None else min(reach, self._longest)
        if new := [share for share in shares if (reach, share) not in self._candidates]:
            self._add(reach, new)
        return [self._candidates[reach, share] for share in shares]

    def _add(self, reach: float | None, shares: list[float]) -> None:
        field = None if reach is None else self.fields.at(reach)
        broad = self._broad
        count = broad.size
        width = count + self._design.shape[1]
        penalised = np.empty((len(shares), len(broad.log_prior), width, width))
        log_dets = np.empty((len(shares), 1))
        for k, share in enumerate(shares):
            products, log_dets[k] = self._at_share(share).products(field)
            penalised[k] = products[:width, :width]
        # Adding ωBBᵀ to C is a ridge regression on the bumps B, with the penalty 1 / ω.
        np.einsum("kaii->kai", penalised)[..., :count] += 1 / broad.by_bump
        roots = np.linalg.cholesky(penalised)
        pivots = roots.diagonal(axis1=2, axis2=3)[..., :count] ** 2
        log_dets = log_dets + np.log(pivots * broad.by_bump).sum(axis=2)
        fits = LeastSquares(roots[..., count:, count:].copy(), len(self._design))
        log_weights = fits.log_likelihood(log_dets) + broad.log_prior
        totals = np.logaddexp.reduce(log_weights, axis=1).tolist()
        for k, share in enumerate(shares):
            self._candidates[reach, share] = Candidate(
                reach=reach,
                share=share,
                fits=LeastSquares(fits.root[k], fits.n_rows),
                log_weights=log_weights[k],
                log_weight=totals[k],
            )
        self.best = max(self.best, *totals)

    def field_variances(self, candidates: Sequence[Candidate]) -> Array:
        """The variance that the fields add to a typical row, and its swing from map to map.

        They are in units of s², as (candidates × amounts of broad variation × 2).
        """
        of_field = [
            (c.share, 0 if c.reach is None else c.share * self.fields.at(c.reach).swing())
            for c in candidates
        ]
        typical = (self._spatial / self._variances).sum() / (1 / self._variances).sum()
        return (np.array(of_field)[:, None] + self._broad.totals) * typical

    def sandwiches(self, candidates: Sequence[Candidate], influence: Array) -> Array:
        """GᵀCG for each candidate and each amount of broad variation, with G the `influence`."""
        loaded = np.sqrt(self._spatial)[:, None] * influence
        of_total = influence.T @ (self._variances[:, None] * influence)
        of_spatial = loaded.T @ loaded
        on_bumps = np.vstack([group.T @ loaded for group in self._broad.groups])
        at_sites = site_totals(self.fields.sites, self.fields.n_sites, loaded)
        of_field = {
            reach: of_spatial if reach is None else self.fields.at(reach).covariance(at_sites)
            for reach in {candidate.reach for candidate in candidates}
        }
        shares = np.array([candidate.share for candidate in candidates])[:, None, None]
        changes = shares * (np.array([of_field[each.reach] for each in candidates]) - of_spatial)
        return (of_total + changes)[:, None] + self._broad.covariances(on_bumps)

    def solved(self, candidate: Candidate) -> tuple[Array, Array]:
        """C⁻¹[X z] and the diagonal of C⁻¹, without the broad variation."""
        field = None if candidate.reach is None else self.fields.at(candidate.reach)
        rows = self._design, self._variances, self._spatial, self.fields.sites
        return self._under_noise(candidate.share, *rows).solved(field)
