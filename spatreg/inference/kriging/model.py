"""The likelihood of θ, and the coefficients given θ."""

from collections import OrderedDict
from copy import copy
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from spatreg.dependence.process import NoisyProcess
from spatreg.inference.latent.hyper import domain
from spatreg.inference.latent.observations import Observations
from spatreg.linalg.arrays import Array

_PILOT_TERMS = 7000


@dataclass(frozen=True)
class Given:
    """γ's normal distribution given θ."""

    mean: Array
    covariance: Array
    log_evidence: float
    """log p(y | θ), less the normalising constants of the coefficients."""

    @property
    def log_likelihood(self) -> float:
        """At `mean`, if the priors are flat."""
        return self.log_evidence - np.linalg.slogdet(self.covariance)[1] / 2


class KrigingModel(Observations):
    """θ is searched for in *chart* coordinates, of which the first scales both variances.

    It is measured from the variance that best suits the other coordinates. It is then nearly
    independent of them, and moving it needs no new factorisation.
    """

    field: NoisyProcess

    def _arrange(self) -> None:
        rest = self.y[:, 0] - self.offset - self.basis @ self.coordinates_start
        rows = np.column_stack([self.basis, rest])
        totals = np.zeros((self.n_sites, self.basis.shape[1] + 1))
        np.add.at(totals, self.sites, rows)
        self.block = totals / self.field.counts[:, None]
        """By site, the mean of the covariates, and of the response less its fit without a field."""
        self.deviations = rows - self.block[self.sites]
        """Of each row from that. They are noise alone."""
        self._within = self.deviations.T @ self.deviations
        self.hyper.reach = 30  # On many rows a nugget of e⁻¹⁶ can still be told from none.
        self._known: OrderedDict[object, tuple[float, Array, float]] = OrderedDict()
        self.stride = 1
        priors, variances = self.hyper.priors or {}, (self.field.parameters[0], self.field.noise)
        free = [p for p in variances if p.fixed is None]
        self._scalable = (
            variances[0] in free
            and not variances[1].fixed
            and all(domain(p, priors.get(p.name)) == (0, np.inf) for p in free)
        )
        self._scaled = np.isin(self.hyper.names, [p.name for p in free])
        self.chart_start = self.hyper.start.copy()
        if self._scalable:
            self.chart_start -= self.hyper.start[0] * self._scaled

    def pilot(self) -> "KrigingModel | None":
        """On very many rows, a copy whose likelihood has a sample of Vecchia's terms."""
        stride = self.n_sites // _PILOT_TERMS
        if stride < 3 or self.stride > 1 or self.field.approx == "exact":
            return None
        other = copy(self)
        other.stride, other._known = stride, OrderedDict()
        return other

    def _products(self, values: dict[str, float]) -> tuple[float, Array, float]:
        """log |Ω|, the block's products under Ω⁻¹, and the size of the correlation matrix Ω."""
        if (known := self._known.get(shape := self.field.shape(values))) is None:
            log_det, white = self.field.whitened(values, self.block, self.stride)
            known = log_det, white.T @ white, float(len(white))
            if repeats := (len(self.sites) - self.n_sites) / self.stride:
                share = self.field.noise_share(values)
                log_det += repeats * np.log(share) + np.log(self.field.counts).sum() / self.stride
                known = log_det, known[1] + self._within / share / self.stride, len(white) + repeats
            self._known[shape] = known
            if len(self._known) > 2000:
                self._known.popitem(last=False)
        return known

    def working(self, chart: Array) -> Array:
        """θ's working values at some chart coordinates."""
        if not self._scalable:
            return chart
        values = self.hyper.values(unit := np.r_[0, chart[1:]])
        _, products, size = self._products(values)
        total = np.linalg.cholesky(products)[-1, -1] ** 2 / (size + 1 - len(products))
        return unit + self._scaled * (chart[0] + np.log(total / self.field.total(values)))

    def given(self, values: dict[str, float]) -> Given:
        """Raises LinAlgError if the correlation matrix is numerically singular."""
        (log_det, products, size), total = self._products(values), self.field.total(values)
        gap, prior = self.coordinates_mean - self.coordinates_start, self.coordinates_precision
        precision = products[:-1, :-1] / total + prior
        pull = products[-1, :-1] / total + prior @ gap
        covariance = linalg.inv(precision) if len(gap) else precision
        squares = products[-1, -1] / total + gap @ prior @ gap - pull @ covariance @ pull
        log_det += size * np.log(2 * np.pi * total) + np.linalg.slogdet(precision)[1]
        return Given(
            self.coordinates_start + covariance @ pull, covariance, -(log_det + squares) / 2
        )

    @np.errstate(all="ignore")
    def evaluate(self, chart: Array) -> tuple[float, Array, Given | None]:
        """θ's log prior, its working values, and γ there; −∞ and None where θ is impossible."""
        try:
            if np.abs(chart - self.chart_start).max(initial=0) <= self.hyper.reach:
                working = self.working(chart)
                if (log_prior := self.hyper.log_priors(working).sum()) > -np.inf:
                    return log_prior, working, self.given(self.hyper.values(working))
        except np.linalg.LinAlgError:
            pass
        return -np.inf, chart, None
