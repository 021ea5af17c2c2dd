"""The results of the two-stage copula regression."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn

import pandas as pd

from spatreg.dependence.base import Correlation, Structure
from spatreg.dependence.points import PointCopula
from spatreg.errors import NotAvailableError, require_between
from spatreg.inference import workers
from spatreg.inference.bootstrap import Bootstrap
from spatreg.inference.second_stage import CopulaFit
from spatreg.linalg.arrays import Array
from spatreg.results import checks
from spatreg.results.base import Results
from spatreg.results.verdict import Finding

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class CopulaResults(Results):
    """The GLM's coefficients, with uncertainty from a bootstrap through the fitted copula."""

    _stage: CopulaFit
    _bootstrap: Bootstrap | None
    _residual_kind: str
    _map_notes: tuple[str, ...]

    model_name = "sgcrm"
    title = "Spatial Gaussian copula regression"

    def _why_no_uncertainty(self) -> str:
        if self._bootstrap is None:
            return "This fit has point estimates alone. For intervals, fit again with n_boot=2000."
        return "Too few bootstrap replicates converged to give intervals. See check()."

    @property
    def llf(self) -> NoReturn:
        """Not available: two stages maximise no joint likelihood."""
        raise NotAvailableError(
            "A two-stage fit has no joint likelihood, and so no llf or aic. Use aic_glm to compare "
            "families and aic_cop to compare copulas."
        )

    aic = llf

    @property
    def converged(self) -> bool:
        return super().converged and self._stage.converged

    @property
    def copula(self) -> Structure:
        """The dependence structure, as it was specified."""
        return self._stage.copula.structure

    @property
    def aic_cop(self) -> float:
        """2q + log |Ω| + rᵀΩ⁻¹r, with q estimated parameters. It compares copulas on one r."""
        return self._stage.aic

    @property
    def dependence(self) -> pd.Series:
        """The copula's parameters; on points also the ``effective_range``, where K is 0.05."""
        values = self._stage.values
        return pd.Series({**values, **self._stage.copula.derived(values)}, dtype=float)

    @cached_property
    def _dependence_errors(self) -> Array:
        with workers.single_blas_thread():
            return self._stage.standard_errors()

    def dependence_conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals for the copula's estimated parameters, in columns 0 and 1.

        They are Wald intervals from the second stage, on a scale that respects each parameter's
        limits. They take the residuals for Gaussian, and so share the estimate's downward bias.
        """
        require_between("alpha", alpha, 0, 1)
        working = self._stage.wald_intervals(self._dependence_errors, alpha)
        free = self._stage.copula.free
        limits = [p.natural(row) for p, row in zip(free, working, strict=True)]
        return pd.DataFrame(limits, index=[p.name for p in free], columns=[0, 1], dtype=float)

    @property
    def bootstrap_params(self) -> pd.DataFrame:
        """One row of coefficients a replicate; NaN where a replicate separated or failed."""
        if self._bootstrap is None:
            raise NotAvailableError(self._why_no_uncertainty())
        return pd.DataFrame(self._bootstrap.coefficients, columns=self._design.names, copy=True)

    @property
    def _standardized(self) -> Array:
        return self._stage.residuals

    def plot_bootstrap(self, fig: "Figure | None" = None, alpha: float = 0.05) -> "Figure":
        """Each coefficient's replicates, beside the distribution that independence would give."""
        from spatreg.plots.estimates import plot_bootstrap

        return plot_bootstrap(self, fig, alpha)

    def _correlation(self) -> Correlation:
        return self._stage.correlation

    def _spatial_findings(self) -> list[Finding]:
        space, stage = self._design.space, self._stage
        findings = list(checks.copula_findings(stage))
        findings += checks.residual_dependence(space, stage.residuals, stage.correlation)
        if self._bootstrap is not None:
            findings.append(checks.replicates(self._bootstrap))
        return findings

    def _facts(self) -> tuple[dict[str, str], dict[str, str]]:
        space, copula = self._design.space, self._stage.copula
        left = {"Copula": self.copula.title}
        if isinstance(copula, PointCopula):
            left["Distances in"] = space.locations.unit
        else:
            left["Graph"] = f"{space.graph_source.split()[0]}, {space.adjacency.nnz // 2:,} edges"
        left["Second stage"] = f"{self._residual_kind} residuals"
        replicates = 0 if self._bootstrap is None else len(self._bootstrap.status)
        return left, {
            "AIC_glm": f"{self.aic_glm:.2f}",
            "AIC_cop": f"{self.aic_cop:.2f}",
            "Bootstrap replicates": f"{replicates:,}",
            "Computation": copula.method,
        }

    def _notes(self) -> list[str]:
        method = (
            "Intervals are the uncalibrated bootstrap percentiles of Hughes (2022). They cover too "
            "rarely under strong dependence, and for binary data."
        )
        return [
            self._why_no_uncertainty() if self._uncertainty is None else method,
            *self._map_notes,
        ]

    def _criteria(self) -> dict[str, Any]:
        return {"copula": self.copula.name, "aic_cop": self.aic_cop}

    def _parameter_table(self, alpha: float) -> pd.DataFrame:
        table = pd.DataFrame({"estimate": self.dependence})
        if self._stage.copula.free:
            table[["conf_low", "conf_high"]] = self.dependence_conf_int(alpha)
        fixed = [p.name for p in self._stage.copula.parameters if p.fixed is not None]
        table = table.rename(index={name: f"{name} (fixed)" for name in fixed})
        own = super()._parameter_table(alpha)
        return pd.concat([table, own]) if len(own) else table
