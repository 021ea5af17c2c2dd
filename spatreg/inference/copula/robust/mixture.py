"""Weigh many working covariances by how well each explains the GLM's residuals.

Each is s² times the sum of three parts: independent noise, a rough field that takes a share of
each row's variance, and broad variation across the map. docs/intervals.md gives the method.

A field's *reach*, from 0 to 1, orders its range from short to long. In a panel it also has a
*persistence* from one time to the next. X and z are the design and the working residuals of
`spatreg.inference.copula.robust.regression`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np
from scipy import special

from spatreg.dependence.working import Fields, RoughFields, WorkingMap
from spatreg.dependence.working_panel import OverTime, is_balanced
from spatreg.inference.copula.robust.broad import Broad
from spatreg.inference.copula.robust.regression import LeastSquares, NoisyField
from spatreg.linalg.arrays import Array
from spatreg.linalg.quadrature import adaptive_nodes, climb

INDEPENDENCE = 0.5
"""The prior probability that there is no rough field. Otherwise its reach and share are uniform."""

_REACHES = (np.arange(5) + 0.5) / 5
_SHARES = np.array([0.04, 0.2, 0.45, 0.7, 0.92])
_AROUND_TOP = np.array([-0.35, 0, 0.35])  # In logits.
_LONGEST_IN_COPULA = float(_REACHES[-2])
_NEGLIGIBLE = 7.0  # A covariance this far below the best log-likelihood is not refined.
_CLOSE_ENOUGH = 1e-3  # So small a part of a field's gain in log-likelihood is not pursued.
_FAR_BEHIND = 0.1  # As a part of that gain.
_LARGE = 10_000  # With more sites, a step in reach changes the log-likelihood by tens or hundreds.
_MOST_KEPT = 100_000  # With more rows, only one form at a time keeps its large arrays.
_MILD = 0.25  # A standard deviation of the log variances within sites that can be averaged away.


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


@dataclass(frozen=True)
class Mixture:
    """The working covariances that were tried."""

    members: list[tuple["Form", Candidate]]
    weights: Array
    """The posterior probabilities, (members × amounts of broad variation)."""

    @property
    def best(self) -> tuple["Form", Candidate]:
        return self.members[int(self.weights.sum(axis=1).argmax())]


def weigh(
    columns: Array, variances: Array, place: WorkingMap, report: Callable[[float], None]
) -> Mixture:
    """The mixture for the `columns` [X z], whose rows have these total `variances`.

    A field is tried in two forms. In a copula it takes one share of every row's variance. In the
    mean it adds the same to every row's η, and so can take no more than the least variance.

    `report` is told what share of the work is done.
    """
    broad = Broad.of(place)
    if place.times is None:
        kinds = _kinds(place, variances)
        forms = [Form(columns, variances, spatial, fields, broad) for fields, spatial in kinds]
    else:
        forms = _panel_forms(columns, variances, place, place.times, broad)
    keeps_arrays = place.times is None and len(columns) <= _MOST_KEPT
    if place.times is None and place.fields[0].n_sites > _LARGE:
        forms = _contenders(forms, keeps_arrays)
    best = -np.inf
    for done, form in enumerate(forms, start=1):
        best = form.first_look(best, like=forms[0] if done > 1 else None)
        if not keeps_arrays and len(forms) > 1:
            form.release()
        report(done / (2 * len(forms)))
    found: list[tuple[Form, Candidate]] = []
    log_priors = []
    for done, form in enumerate(sorted(forms, key=lambda form: -form.best), len(forms) + 1):
        found.append((form, form.candidate(None, 0.0)))
        log_priors.append(np.log(INDEPENDENCE))
        for log_prior, candidate in form.integrate(best):
            found.append((form, candidate))
            log_priors.append(np.log1p(-INDEPENDENCE) + log_prior)
        best = max(best, form.best)
        form.release()
        report(done / (2 * len(forms)))
    log_weights = np.array([candidate.log_weights for _, candidate in found])
    weights = special.softmax(np.array(log_priors)[:, None] + log_weights)
    return Mixture(members=found, weights=weights)


def _contenders(forms: list["Form"], keeps_arrays: bool) -> list["Form"]:
    """Without any form that, at the middle reach, is far behind another form of the same field.

    Two such forms rise and fall together with the reach.
    """
    for form in forms:
        if form.is_large:
            form.candidate(None, 0.0)
            form.highest_at(0.5, rival=np.inf)
            if not keeps_arrays:
                form.release()

    def is_beaten(form: Form) -> bool:
        best = max(other.best for other in forms if other.fields is form.fields)
        return best - form.best > max(_FAR_BEHIND * form.gain, 15 * _NEGLIGIBLE)

    return [form for form in forms if not (form.is_large and is_beaten(form))]


def _kinds(place: WorkingMap, variances: Array) -> list[tuple[RoughFields, Array]]:
    """Each field in each of its forms, with the part of the rows' `variances` that it can take."""
    in_mean = np.full_like(variances, variances.min())
    kinds = [(fields, in_mean) for fields in place.fields]
    if np.ptp(variances) > 1e-9 * variances.min():
        kinds += [(fields, variances) for fields in place.fields]
    if place.by_distance is not None:
        kinds.append((place.by_distance, in_mean))
    return kinds


def _panel_forms(
    columns: Array, variances: Array, place: WorkingMap, times: Array, broad: Broad
) -> list["Form"]:
    """Each of the `_kinds`, at the persistences that are plausible for the first of them.

    In a balanced panel, variances that differ only mildly within a site give way to the site's
    mean. That keeps the Kronecker structure, and White's sandwich allows for the difference.
    """
    sites = place.fields[0].sites
    means = np.bincount(sites, variances)[sites] / np.bincount(sites)[sites]
    steady = is_balanced(sites, times) and bool(np.log(variances / means).std() < _MILD)
    if steady:
        variances = means
    kinds = _kinds(place, variances)
    over_time = {fields: OverTime(fields, times, steady) for fields, _ in kinds}

    @cache
    def form(kind: int, persistence: float) -> Form:
        fields, spatial = kinds[kind]
        return Form(columns, variances, spatial, over_time[fields].at(persistence), broad)

    looks: dict[float, float] = {}

    def look(persistence: float) -> float:
        if persistence not in looks:
            trial = form(0, persistence)
            trial.first_look(max(looks.values(), default=-np.inf))
            trial.release()
            looks[persistence] = trial.best
        return looks[persistence]

    grid = np.array(over_time[kinds[0][0]].persistences)
    first = float(grid[len(grid) // 2])
    tried = climb(look, grid, first, negligible=look(first) - _NEGLIGIBLE).tolist()
    best = max(map(look, tried))
    plausible = [each for each in tried if look(each) > best - _NEGLIGIBLE]
    return [form(kind, persistence) for kind in range(len(kinds)) for persistence in plausible]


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
        self._n_bumps = sum(broad.widths)
        self._variances = variances
        self._spatial = spatial
        self.fields = fields
        self.is_large = fields.n_sites > _LARGE
        # At still longer ranges a field is mostly one level. With unequal loadings that would act
        # as a covariate of its own, and take any curvature that the formula lacks for an error.
        self._longest = _LONGEST_IN_COPULA if np.ptp(spatial) else 1.0
        self._on_grid: dict[float, NoisyField] = {}
        self.best = -np.inf
        """The greatest log weight so far."""
        self._best_shares: dict[float, tuple[float, float]] = {}
        """By reach, the greatest log weight on the grid of shares, and the share that has it."""
        self._reaches = _REACHES
        self._first_share = 0.5
        self._candidates: dict[tuple[float | None, float], Candidate] = {}
        self._typical_spatial = float(np.average(spatial, weights=1 / variances))

    @cached_property
    def _columns(self) -> Array:
        """The bumps, as the rows feel them, and then [X z]."""
        loadings = np.sqrt(self._spatial)[:, None]
        return np.hstack([*(loadings * group for group in self._broad.groups), self._design])

    def release(self) -> None:
        """Free the large arrays, which are made again if they are needed."""
        self._on_grid.clear()
        vars(self).pop("_columns", None)

    def _at_share(self, share: float) -> NoisyField:
        """The noise and the loadings of a field that takes this `share`."""
        if share in self._on_grid:
            return self._on_grid[share]
        noisy = self._under_noise(self._columns, share)
        if share in _SHARES:  # Other shares serve one reach alone, and are not worth their memory.
            self._on_grid[share] = noisy
        return noisy

    def _under_noise(self, columns: Array, share: float) -> NoisyField:
        return NoisyField(
            columns=columns,
            noise=self._variances - share * self._spatial,
            loadings=np.sqrt(share * self._spatial),
            fields=self.fields,
        )

    def candidate(self, reach: float | None, share: float) -> Candidate:
        """The field at this `reach`, taking this `share` of what it can."""
        reach = None if reach is None else min(reach, self._longest)
        if (reach, share) not in self._candidates:
            field = None if reach is None else self.fields.at(reach)
            products, log_det = self._at_share(share).products(field)
            # Adding ωBBᵀ to C is a ridge regression on the bumps B, with the penalty 1 / ω.
            count = self._n_bumps
            variances = self._broad.by_bump
            penalised = np.repeat(products[None], len(variances), axis=0)
            np.einsum("kii->ki", penalised)[:, :count] += 1 / variances
            roots = np.linalg.cholesky(penalised)
            pivots = roots.diagonal(axis1=1, axis2=2)[:, :count] ** 2
            log_dets = log_det + np.log(pivots * variances).sum(axis=1)
            fits = LeastSquares(roots[:, count:, count:].copy(), len(self._design))
            log_weights = fits.log_likelihood(log_dets) + self._broad.log_prior
            self._candidates[reach, share] = Candidate(
                reach=reach,
                share=share,
                fits=fits,
                log_weights=log_weights,
                log_weight=float(np.logaddexp.reduce(log_weights)),
            )
            self.best = max(self.best, self._candidates[reach, share].log_weight)
        return self._candidates[reach, share]

    def _log_weight(self, reach: float, share: float) -> float:
        return self.candidate(reach, share).log_weight

    def field_variances(self, candidate: Candidate) -> Array:
        """The variance that the fields add to a typical row, and its swing from map to map.

        They are two columns in units of s², with one row for each amount of broad variation.
        """
        table = self._broad.totals.copy()
        if candidate.reach is not None:
            table += [candidate.share, candidate.share * self.fields.at(candidate.reach).swing()]
        return table * self._typical_spatial

    def sandwiches(self, influence: Array) -> Callable[[Candidate], Array]:
        """From a candidate to GᵀCG for each amount of broad variation, with G the `influence`."""
        loaded = np.sqrt(self._spatial)[:, None] * influence
        of_total = influence.T @ (self._variances[:, None] * influence)
        of_spatial = loaded.T @ loaded
        on_bumps = np.vstack([group.T @ loaded for group in self._broad.groups])
        of_broad = self._broad.covariances(on_bumps)
        at_sites = self.fields.summing @ loaded

        @cache
        def of_field(reach: float) -> Array:
            return self.fields.at(reach).covariance(at_sites)

        def sandwich(candidate: Candidate) -> Array:
            if candidate.reach is None:
                return of_total + of_broad
            return of_total + candidate.share * (of_field(candidate.reach) - of_spatial) + of_broad

        return sandwich

    def solved(self, candidate: Candidate) -> tuple[Array, Array]:
        """C⁻¹[X z] and the diagonal of C⁻¹, without the broad variation."""
        field = None if candidate.reach is None else self.fields.at(candidate.reach)
        return self._under_noise(self._design, candidate.share).solved(field)

    def _likely_shares(self, reach: float, rival: float) -> Array:
        """The shares of the grid that matter, climbing from the best at the nearest reach."""
        known = self._best_shares
        first = (
            known[min(known, key=lambda other: abs(other - reach))][1]
            if known
            else self._first_share
        )
        negligible = max(rival, self.best) - _NEGLIGIBLE
        shares = climb(partial(self._log_weight, reach), _SHARES, first, negligible)
        known[reach] = max((self._log_weight(reach, share), share) for share in shares.tolist())
        return shares

    def highest_at(self, reach: float, rival: float) -> float:
        """The greatest log weight on the grid of shares. `rival` is one of another form."""
        self._likely_shares(reach, rival)
        return self._best_shares[reach][0]

    @property
    def gain(self) -> float:
        """Of the greatest log weight so far, over that without a field."""
        return self.best - self.candidate(None, 0.0).log_weight

    @property
    def _slack(self) -> float:
        """A gain in log weight that is not worth another candidate."""
        return max(1.0, _CLOSE_ENOUGH * self.gain)

    def first_look(self, rival: float, like: "Form | None" = None) -> float:
        """The greatest log weight on a coarse grid, or the `rival` one of another form.

        On a large map the reaches are climbed, from the best of a form that this is `like`.
        """
        highest = partial(self.highest_at, rival=rival)
        if not self.is_large:
            for reach in _REACHES.tolist():
                highest(reach)
        else:
            first = 0.5 if like is None else like.best_reach
            if like is not None:
                self._first_share = like.best_share
            shorter = float(_REACHES[max(int(np.searchsorted(_REACHES, first)) - 1, 0)])
            first = max(first, shorter, key=highest)  # A rise one way spares a step the other.
            negligible = max(rival, self.best) - _NEGLIGIBLE
            self._reaches = climb(highest, _REACHES, first, negligible + self._slack - 1)
        return max(rival, self.best)

    @property
    def best_reach(self) -> float:
        """Of those that were tried."""
        return max(self._best_shares, key=self._best_shares.__getitem__)

    @property
    def best_share(self) -> float:
        """On the grid, at the `best_reach`."""
        return self._best_shares[self.best_reach][1]

    def integrate(self, rival: float) -> list[tuple[float, Candidate]]:
        """Candidates with a field, each with the log of its share of the prior.

        `rival` is a log weight that another form reaches.
        """
        slack = self._slack
        tops: dict[float, float] = {}  # By reach, the best share, where that is sharply defined.

        @cache
        def over_shares(reach: float) -> list[tuple[float, Candidate]]:
            if tops and reach not in self._best_shares:
                nearest = tops[min(tops, key=lambda other: abs(other - reach))]
                start = special.expit(special.logit(nearest) + _AROUND_TOP)
            else:
                start = self._likely_shares(reach, rival)
            negligible = max(rival, self.best) - _NEGLIGIBLE
            shares = adaptive_nodes(partial(self._log_weight, reach), start, negligible, slack)
            if self.is_large and slack > 1:
                tops[reach] = max(shares, key=partial(self._log_weight, reach))
            return [(width, self.candidate(reach, share)) for share, width in shares.items()]

        def log_integral(reach: float) -> float:
            logs = [width + candidate.log_weight for width, candidate in over_shares(reach)]
            return float(np.logaddexp.reduce(logs))

        # Refining the best reach first spares the others.
        over_shares(self.best_reach)
        reaches = adaptive_nodes(
            log_integral, self._reaches, max(rival, self.best) - 2 * _NEGLIGIBLE, slack
        )
        return [
            (outer + inner, candidate)
            for reach, outer in reaches.items()
            for inner, candidate in over_shares(reach)
        ]
