"""The state of a copula regression whose parameters were estimated together."""

from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import pandas as pd

from spatreg.checks.bootstrap import spread_findings
from spatreg.checks.copcar import settling, undetermined
from spatreg.checks.copula import (
    copula_convergence,
    extreme_estimates,
    repeated_places,
    short_taper,
)
from spatreg.checks.dependence import dependence_beyond_copula
from spatreg.checks.drafts import reconciled
from spatreg.checks.marginal import marginal_findings
from spatreg.checks.verdict import Finding
from spatreg.design.design import NewRows
from spatreg.errors import NotAvailableError
from spatreg.forecasts.base import Forecast
from spatreg.forecasts.conditional import ConditionalModel, PropagatedModel
from spatreg.inference.copula.ep.likelihood import Propagated, SiteFit
from spatreg.inference.copula.joint.fit import JointFit
from spatreg.inference.copula.joint.limits import parameter_limits
from spatreg.inference.envelope import Residuals, residuals_at
from spatreg.inference.marginal import MarginalFit
from spatreg.inference.spread import Spread
from spatreg.inference.uncertainty import Uncertainty
from spatreg.linalg.arrays import Array
from spatreg.states.base import Header
from spatreg.states.copula import CopulaState
from spatreg.states.spread import (
    NO_SPREAD,
    coefficient_replicates,
    coefficient_uncertainty,
    interval_label,
    require_spread,
    spread_notes,
)


class Method(NamedTuple):
    """An objective that copCAR can maximise."""

    title: str
    is_likelihood: bool
    """Whether its maximum is a log-likelihood, and its curvature the information."""
    has_robust_intervals: bool = False


METHODS = {
    "ml": Method(title="maximum likelihood", is_likelihood=True, has_robust_intervals=True),
    "ep": Method(title="expectation propagation", is_likelihood=True, has_robust_intervals=True),
    "dt": Method(title="distributional transform", is_likelihood=False),
    "ce": Method(title="continuous extension", is_likelihood=True),
    "cml": Method(title="pairwise likelihood", is_likelihood=False),
}
_FLAT_REMEDY = "Remove a term or fix a parameter."
_ROBUST = (
    "The coefficients' intervals are robust: they allow for overdispersion, for local noise (a "
    "nugget) and for spatial dependence at any range, whether or not the family and the copula are "
    "right."
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CopCARState(CopulaState):
    """`glm` and `stage` are the margins and the copula at the `joint` optimum."""

    method: str = field()
    """A key of `METHODS`."""
    joint: JointFit
    spread: Spread | None
    """Of all the parameters, on their working scales."""
    method_findings: tuple[Finding, ...]
    """The checks that need the objective, and so were made during the fit."""
    is_robust: bool
    """Whether the `spread` is that of ``cov="robust"``."""
    site_fit: SiteFit | None
    """For ``"ep"`` alone."""

    model_name = "copcar"
    title = "Gaussian copula regression, jointly estimated"
    why_no_uncertainty = NO_SPREAD

    @property
    def independent_glm(self) -> MarginalFit:
        return self.joint.criterion.glm

    @property
    def residual_simulator(self) -> Residuals:
        """Fitting each replicate jointly would take minutes. Without that the envelope is wider."""
        return partial(residuals_at, self.family, self.margins, self._simulator)

    @property
    def converged(self) -> bool:
        return super().converged and (self.site_fit is None or self.site_fit.propagation.settled)

    @cached_property
    def uncertainty(self) -> Uncertainty | None:
        return coefficient_uncertainty(self.spread, self.joint.shown)

    def replicates(self) -> Array:
        return coefficient_replicates(self.spread, self.joint.shown)

    @property
    def llf(self) -> float:
        method = METHODS[self.method]
        if not method.is_likelihood:
            raise NotAvailableError(
                f"The {method.title} is not a likelihood, and so has no llf or aic. Its maximum is "
                "objective. For a likelihood, fit with method='ep'."
            )
        return self.joint.optimum.value if self.site_fit is None else self.site_fit.log_likelihood

    @property
    def aic(self) -> float:
        return 2 * len(self.joint.optimum.point) - 2 * self.llf

    def _limits(self, alpha: float) -> dict[str, Array]:
        return parameter_limits(self.joint.criterion, require_spread(self.spread), alpha)

    def _conditional_model(self) -> ConditionalModel:
        likelihood = self.joint.criterion.objective
        if self.site_fit is None or not isinstance(likelihood, Propagated):
            return super()._conditional_model()
        return PropagatedModel(
            fit=self.glm,
            margins=self.glm.margins,
            copula=self.stage.copula,
            values=self.stage.values,
            likelihood=likelihood,
            site_fit=self.site_fit,
        )

    def forecast(self, newdata: Any, conditional: bool | None) -> Forecast:
        if conditional and self.family.hierarchical:
            raise NotAvailableError(
                "The gamma-Poisson copula predicts from the covariates alone. To borrow from the "
                "neighbours, use family='negbinomial' or sr.sglmm."
            )
        return super().forecast(newdata, conditional)

    def forecast_withheld(self, rows: NewRows) -> Forecast:
        return self.forecast(rows, not self.family.hierarchical)

    def failures(self) -> list[Finding]:
        """The failed checks that the fit warns of."""
        found = [
            copula_convergence(self.stage),
            *settling(self.site_fit),
            *spread_findings(self.spread, _FLAT_REMEDY),
        ]
        return [finding for finding in found if not finding.ok]

    def findings(self) -> list[Finding]:
        stage = self.stage
        found = [
            *marginal_findings(self.glm, self.design.names, stage.correlation),
            copula_convergence(stage),
            *settling(self.site_fit),
            *extreme_estimates(stage),
            *short_taper(stage.copula, stage.values),
            *dependence_beyond_copula(self.design.space, self.glm, stage.correlation),
            *repeated_places(stage),
            *self.method_findings,
            *spread_findings(self.spread, _FLAT_REMEDY),
        ]
        if self.is_robust and self.uncertainty is not None:
            found += undetermined(self._limits(0.05))
        return reconciled(found, robust=self.is_robust)

    def header(self) -> Header:
        method = METHODS[self.method]
        is_wald = self.spread is not None and not self.spread.n_simulated
        kind = "robust" if self.is_robust else "Wald"
        intervals = interval_label(self.spread, kind if is_wald else None)
        if method.is_likelihood:
            maximum = {"Log-likelihood": f"{self.llf:.2f}", "AIC": f"{self.aic:.2f}"}
        else:
            maximum = {"Log objective": f"{self.joint.optimum.value:.2f}"}
        return Header(
            left={**self._map_lines, "Method": method.title, "Intervals": intervals},
            right={**maximum, **self._aic_glm_line, "Computation": self.stage.copula.method},
        )

    def notes(self) -> list[str]:
        if self.uncertainty is None:
            return [self.why_no_uncertainty, *self.map_notes]
        of_intervals = [_ROBUST] if self.is_robust else spread_notes(self.spread)
        return [*of_intervals, *self.map_notes]

    def glance_columns(self) -> dict[str, Any]:
        columns = super().glance_columns() | {"copula": self.structure.name, "method": self.method}
        if METHODS[self.method].is_likelihood:
            columns |= {"llf": self.llf, "aic": self.aic}
        return columns

    def parameter_table(self, alpha: float) -> pd.DataFrame:
        table = super().parameter_table(alpha)
        if self.uncertainty is not None and len(limits := self._limits_table(alpha)):
            table[["conf_low", "conf_high"]] = limits
        return table
