"""The results of the two-stage copula regression."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from spatreg.errors import NotAvailableError, require_between
from spatreg.families.base import Margins
from spatreg.inference import workers
from spatreg.inference.calibration import Calibration
from spatreg.inference.resampling import Resampling
from spatreg.linalg.arrays import Array
from spatreg.results import bootstrap_checks
from spatreg.results.base import unavailable
from spatreg.results.copula import CopulaResults
from spatreg.results.verdict import Finding

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RESIDUALS = {
    "deviance": "deviance residuals",
    "pearson": "Pearson residuals",
    "weighted": "weighted residuals",
    "normal": "normal scores",
}
_CALIBRATED = (
    "Intervals are calibrated: the bootstrap corrects the bias of the estimated dependence, and "
    "allows for its error. The column 'estimate' is the uncorrected estimator of Hughes (2022)."
)
_PUBLISHED = (
    "Intervals are uncalibrated, from the bootstrap of Hughes (2022). They cover too rarely under "
    "strong dependence, and for binary data."
)


@dataclass(frozen=True, eq=False, repr=False)
class SGCRMResults(CopulaResults):
    """The results of `sgcrm`: the GLM's coefficients, with a bootstrap through the copula."""

    _resampling: Resampling | None
    _residual_kind: str

    model_name = "sgcrm"
    title = "Spatial Gaussian copula regression"

    def _why_no_uncertainty(self) -> str:
        if self._resampling is None:
            return "This fit has point estimates alone. For intervals, fit again with n_boot=2000."
        return "Too few bootstrap replicates converged to give intervals. See check()."

    llf = aic = unavailable(
        "A two-stage fit has no joint likelihood, and so no llf or aic. Use aic_glm to compare "
        "families and aic_cop to compare copulas."
    )

    @property
    def aic_cop(self) -> float:
        """2q + log det Ω + rᵀΩ⁻¹r, with q estimated parameters. It compares copulas on one r."""
        return self._stage.aic

    @property
    def _calibration(self) -> Calibration | None:
        return None if self._resampling is None else self._resampling.calibration

    @property
    def calibrated(self) -> bool:
        """Whether the intervals are the calibrated ones."""
        return self._resampling is not None and self._resampling.calibrated

    def _best(self) -> tuple[dict[str, float], Margins]:
        """The copula's parameters and the margins in the middle of the bootstrap."""
        if self._calibration is None:
            return super()._best()
        components, nuisance = self._calibration.components, self._calibration.nuisance
        middle = components[len(components) // 2]
        return nuisance.dependence(middle), nuisance.margins(middle)

    def _require_calibrated(self) -> None:
        if not self.calibrated:
            raise NotAvailableError(
                "This fit is not calibrated. That takes calibrate=True, n_boot above zero, and a "
                "first stage whose replicates converge."
            )

    @property
    def dependence_calibrated(self) -> pd.Series:
        """`dependence`, corrected for the second stage's bias."""
        self._require_calibrated()
        return self._with_derived((self._calibration or self._stage).values)

    @property
    def family_params_calibrated(self) -> pd.Series:
        """`family_params`, with the dispersion corrected for the bias that dependence gives it."""
        self._require_calibrated()
        margins = (self._calibration or self._fit).margins
        return pd.Series(self.family.reported(margins.values[:, 0]), dtype=float)

    @cached_property
    def _dependence_errors(self) -> Array:
        with workers.single_blas_thread():
            return self._stage.standard_errors()

    def dependence_conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals for the copula's estimated parameters, in columns 0 and 1.

        In a calibrated fit they come from the calibration, and lie around `dependence_calibrated`.
        Otherwise they are Wald intervals from the second stage, on a scale that respects each
        parameter's limits, and share the published estimate's downward bias.
        """
        return self._intervals(alpha).loc[[p.name for p in self._stage.copula.free]]

    def _intervals(self, alpha: float) -> pd.DataFrame:
        require_between("alpha", alpha, 0, 1)
        limits = {}
        if self._calibration is not None:
            limits = self._calibration.intervals(alpha)
        elif free := self._stage.copula.free:
            working = self._stage.wald_intervals(self._dependence_errors, alpha)
            limits = {p.name: p.natural(row) for p, row in zip(free, working, strict=True)}
        return pd.DataFrame(list(limits.values()), list(limits), [0, 1], dtype=float)

    @property
    def bootstrap_params(self) -> pd.DataFrame:
        """One row of coefficients a replicate; NaN where a replicate separated or failed."""
        if self._resampling is None:
            raise NotAvailableError(self._why_no_uncertainty())
        return pd.DataFrame(self._resampling.sample.coefficients, columns=self._names, copy=True)

    def plot_bootstrap(self, fig: "Figure | None" = None, *, alpha: float = 0.05) -> "Figure":
        """Each coefficient's replicates, beside the distribution that independence would give."""
        from spatreg.plots.estimates import plot_bootstrap

        return plot_bootstrap(self, self.bootstrap_params, fig, alpha)

    def _findings(self) -> list[Finding]:
        resampling = self._resampling
        return [
            *super()._findings(),
            *(bootstrap_checks.findings(resampling) if resampling else ()),
        ]

    def _facts(self) -> tuple[dict[str, str], dict[str, str]]:
        left, copula = self._map_facts(), self._stage.copula
        left["Second stage"] = _RESIDUALS[self._residual_kind]
        left["Intervals"] = "calibrated" if self.calibrated else "uncalibrated"
        if self._uncertainty is None:
            left["Intervals"] = "none"
        replicates = 0 if self._resampling is None else len(self._resampling.sample.status)
        return left, {
            **self._aic_glm_fact(),
            "AIC_cop": f"{self.aic_cop:.2f}",
            "Bootstrap replicates": f"{replicates:,}",
            "Computation": copula.method,
        }

    def _notes(self) -> list[str]:
        if self._resampling is None or self._uncertainty is None:
            return [self._why_no_uncertainty(), *self._map_notes]
        return [_CALIBRATED if self.calibrated else _PUBLISHED, *self._map_notes]

    def _criteria(self) -> dict[str, Any]:
        return super()._criteria() | {"copula": self.copula.name, "aic_cop": self.aic_cop}

    def _parameter_table(self, alpha: float) -> pd.DataFrame:
        table = super()._parameter_table(alpha)
        if self._calibration is not None:
            moved = [p.name for p in self._calibration.nuisance.parameters]
            own = self.family_params_calibrated.filter(items=moved)
            table["calibrated"] = pd.Series({**self.dependence_calibrated, **own})
        if len(limits := self._intervals(alpha)):
            table[["conf_low", "conf_high"]] = limits
        return table
