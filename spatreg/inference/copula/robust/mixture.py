"""Weigh many working covariances, by a search that spends its time where their weight is.

The words are those of `spatreg.inference.copula.robust.candidates`. In a panel a field also has a
*persistence* from one time to the next.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from scipy import special

from spatreg.dependence.working import RoughFields, WorkingMap
from spatreg.dependence.working_panel import OverTime, is_balanced
from spatreg.inference.copula.robust.broad import Broad
from spatreg.inference.copula.robust.candidates import Candidate, Form
from spatreg.linalg.arrays import Array
from spatreg.linalg.quadrature import adaptive_nodes, climb, log_total

INDEPENDENCE = 0.5
"""The prior probability that there is no rough field. Otherwise its reach and share are uniform."""

_REACHES = [0.1, 0.3, 0.5, 0.7, 0.9]
_SHARES = [0.04, 0.2, 0.45, 0.7, 0.92]
_AROUND_TOP = np.array([-0.35, 0, 0.35])  # In logits.
_NEGLIGIBLE = 7.0  # A covariance this far below the best log-likelihood is not refined.
_CLOSE_ENOUGH = 1e-3  # So small a part of a field's gain in log-likelihood is not pursued.
_FAR_BEHIND = 0.1  # As a part of that gain.
_MOST_KEPT = 100_000  # With more rows, only one form at a time keeps its large arrays.
_MILD = 0.25  # A standard deviation of the log variances within sites that can be averaged away.


@dataclass(frozen=True)
class Mixture:
    """The working covariances that were tried, form by form."""

    members: list[tuple[Form, Candidate]]
    weights: Array
    """The posterior probabilities, (members × amounts of broad variation)."""

    @property
    def best(self) -> tuple[Form, Candidate]:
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
    keeps_arrays = place.times is None and len(columns) <= _MOST_KEPT
    if place.times is None:
        kinds = _kinds(place, variances)
        forms = [Form(columns, variances, spatial, fields, broad) for fields, spatial in kinds]
        searches = _contenders(list(map(_Search, forms)), keeps_arrays)
    else:
        searches = _panel_searches(columns, variances, place, place.times, broad)
    best = -np.inf
    for done, search in enumerate(searches, start=1):
        best = search.first_look(best, like=searches[0] if done > 1 else None)
        if not keeps_arrays and len(searches) > 1:
            search.form.release()
        report(done / (2 * len(searches)))
    found: list[tuple[Form, Candidate]] = []
    log_priors = []
    searches.sort(key=lambda search: -search.form.best)
    for done, search in enumerate(searches, len(searches) + 1):
        form = search.form
        widths, candidates = zip(*search.integrate(best), strict=True)
        found += [(form, each) for each in (form.candidate(None, 0.0), *candidates)]
        log_priors += [np.log(INDEPENDENCE), *(np.log1p(-INDEPENDENCE) + np.array(widths))]
        best = max(best, form.best)
        form.release()
        report(done / (2 * len(searches)))
    log_weights = np.array([candidate.log_weights for _, candidate in found])
    weights = special.softmax(np.array(log_priors)[:, None] + log_weights)
    return Mixture(members=found, weights=weights)


def _contenders(searches: list["_Search"], keeps_arrays: bool) -> list["_Search"]:
    """Without any form that, at the middle reach, is far behind another form of the same field.

    Two such forms rise and fall together with the reach.
    """
    for search in searches:
        search.form.candidate(None, 0.0)
        search.highest_at(0.5, rival=-np.inf)
        if not keeps_arrays:
            search.form.release()

    def is_beaten(search: _Search) -> bool:
        form = search.form
        best = max(other.form.best for other in searches if other.form.fields is form.fields)
        return best - form.best > max(_FAR_BEHIND * search.gain, 15 * _NEGLIGIBLE)

    return [search for search in searches if not is_beaten(search)]


def _kinds(place: WorkingMap, variances: Array) -> list[tuple[RoughFields, Array]]:
    """Each field in each of its forms, with the part of the rows' `variances` that it can take."""
    in_mean = np.full_like(variances, variances.min())
    kinds = [(fields, in_mean) for fields in place.fields]
    if np.ptp(variances) > 1e-9 * variances.min():
        kinds += [(fields, variances) for fields in place.fields]
    if place.by_distance is not None:
        kinds.append((place.by_distance, in_mean))
    return kinds


def _panel_searches(
    columns: Array, variances: Array, place: WorkingMap, times: Array, broad: Broad
) -> list["_Search"]:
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
    def search(kind: int, persistence: float) -> _Search:
        fields, spatial = kinds[kind]
        return _Search(Form(columns, variances, spatial, over_time[fields].at(persistence), broad))

    looks: dict[float, float] = {}

    def look(persistence: float) -> float:
        if persistence not in looks:
            trial = search(0, persistence)
            trial.first_look(max(looks.values(), default=-np.inf))
            trial.form.release()
            looks[persistence] = trial.form.best
        return looks[persistence]

    grid = over_time[kinds[0][0]].persistences
    first = grid[len(grid) // 2]
    tried = climb(look, grid, first, negligible=look(first) - _NEGLIGIBLE)
    best = max(map(look, tried))
    plausible = [each for each in tried if look(each) > best - _NEGLIGIBLE]
    return [search(kind, persistence) for kind in range(len(kinds)) for persistence in plausible]


class _Search:
    """Over one form's reaches and shares. A `rival` is a log weight that another form reaches."""

    def __init__(self, form: Form) -> None:
        self.form = form
        self._tops: dict[float, Candidate] = {}
        """By reach, the best on the grid of shares."""
        self._likely: dict[float, list[float]] = {}
        """By reach, the stretch of that grid which matters."""
        self._reaches = _REACHES
        self._first_share = 0.7

    def _log_weight(self, reach: float, share: float) -> float:
        return self.form.candidate(reach, share).log_weight

    def _negligible(self, rival: float) -> float:
        return max(rival, self.form.best) - _NEGLIGIBLE

    def _likely_shares(self, reach: float, rival: float) -> list[float]:
        """The shares of the grid that matter, climbing from the best at the nearest reach."""
        if reach in self._likely:
            return self._likely[reach]
        first = self._first_share
        if self._tops:
            nearest = min(self._tops, key=lambda other: abs(other - reach))
            first = self._tops[nearest].share
            # Those that mattered there are likely to be wanted, and are quicker found together.
            at_nearest = self.form.candidates(nearest, self._likely[nearest])
            least = self._negligible(rival)
            self.form.candidates(reach, [c.share for c in at_nearest if c.log_weight > least])
        middle = min(max(_SHARES.index(first), 1), len(_SHARES) - 2)
        self.form.candidates(reach, _SHARES[middle - 1 : middle + 2])
        shares = climb(partial(self._log_weight, reach), _SHARES, first, self._negligible(rival))
        self._tops[reach] = max(self.form.candidates(reach, shares), key=lambda c: c.log_weight)
        self._likely[reach] = shares
        return shares

    def highest_at(self, reach: float, rival: float) -> float:
        """The greatest log weight on the grid of shares."""
        self._likely_shares(reach, rival)
        return self._tops[reach].log_weight

    @property
    def gain(self) -> float:
        """Of the greatest log weight so far, over that without a field."""
        return self.form.best - self.form.candidate(None, 0.0).log_weight

    @property
    def _slack(self) -> float:
        """A gain in log weight that is not worth another candidate."""
        return max(1.0, _CLOSE_ENOUGH * self.gain)

    @property
    def top(self) -> tuple[float, float]:
        """The best reach and share on the grid, so far."""
        reach = max(self._tops, key=lambda reach: self._tops[reach].log_weight)
        return reach, self._tops[reach].share

    def first_look(self, rival: float, like: "_Search | None" = None) -> float:
        """The greatest log weight on a coarse grid, or else the `rival`.

        The reaches are climbed, from the best of a search that this is `like`.
        """
        highest = partial(self.highest_at, rival=rival)
        first = 0.5
        if like is not None:
            first, self._first_share = like.top
        shorter = _REACHES[max(_REACHES.index(first) - 1, 0)]
        first = max(first, shorter, key=highest)  # A rise one way spares a step the other.
        self._reaches = climb(highest, _REACHES, first, self._negligible(rival) + self._slack - 1)
        return max(rival, self.form.best)

    def integrate(self, rival: float) -> list[tuple[float, Candidate]]:
        """Candidates with a field, each with the log of its share of the prior."""
        slack = self._slack
        tops: dict[float, float] = {}  # By reach, the best share, where that is sharply defined.

        @cache
        def over_shares(reach: float) -> list[tuple[float, Candidate]]:
            if tops and reach not in self._tops:
                nearest = tops[min(tops, key=lambda other: abs(other - reach))]
                start = special.expit(special.logit(nearest) + _AROUND_TOP).tolist()
            else:
                start = self._likely_shares(reach, rival)
            log_weight = partial(self._log_weight, reach)
            shares = adaptive_nodes(log_weight, start, self._negligible(rival), slack)
            if slack > 1:
                tops[reach] = max(shares, key=log_weight)
            return [(width, self.form.candidate(reach, share)) for share, width in shares.items()]

        def log_integral(reach: float) -> float:
            return log_total([width + each.log_weight for width, each in over_shares(reach)])

        over_shares(self.top[0])  # Refining the best reach first spares the others.
        negligible = self._negligible(rival) - _NEGLIGIBLE
        return [
            (outer + inner, candidate)
            for reach, outer in adaptive_nodes(
                log_integral, self._reaches, negligible, slack
            ).items()
            for inner, candidate in over_shares(reach)
        ]
