"""The results of the non-spatial model."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from spatreg.design.design import NewRows
from spatreg.errors import NotAvailableError, require_between
from spatreg.results import checks
from spatreg.results.marginal import MarginalResults
from spatreg.results.prediction import Forecast, MarginalForecast
from spatreg.results.verdict import Finding


@dataclass(frozen=True, eq=False, repr=False)
class GLMResults(MarginalResults):
    """The results of `glm`. Its Wald intervals assume independent observations."""

    model_name = "glm"
    title = "Generalized linear model"

    @property
    def llf(self) -> float:
        """The log-likelihood."""
        return self._fit.log_likelihood

    @property
    def aic(self) -> float:
        """The same as `aic_glm`."""
        return self._fit.aic

    @property
    def dependence(self) -> pd.Series:
        """Empty: the model has no spatial part."""
        return pd.Series([], dtype=float)

    def dependence_conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Empty: the model has no spatial part."""
        require_between("alpha", alpha, 0, 1)
        return pd.DataFrame(columns=[0, 1], dtype=float)

    def _correlation(self) -> None:
        return None

    def _findings(self) -> list[Finding]:
        remedy = "These intervals assume independence; use sr.sgcrm."
        left = checks.residual_dependence(self._design.space, self._moran_source, None, remedy)
        return [*super()._findings(), *left]

    def _forecast(self, newdata: Any, conditional: bool | None) -> Forecast:
        if conditional:
            raise NotAvailableError(
                "This model has no spatial part to condition on. Fit it with sr.sgcrm."
            )
        return MarginalForecast(self._design.new_rows(newdata), self._fit, self._margins.values)

    def _withheld(self, rows: NewRows) -> Forecast:
        return self._forecast(rows, None)

    def _facts(self) -> tuple[dict[str, str], dict[str, str]]:
        likelihood = f"{self.llf:.2f}" if self.family.has_likelihood else "none"
        return {"Intervals": "Wald"}, {"Log-likelihood": likelihood, **self._aic_glm_fact()}

    def _notes(self) -> list[str]:
        return []

    def _criteria(self) -> dict[str, Any]:
        own = {"llf": self.llf, "aic": self.aic} if self.family.has_likelihood else {}
        return super()._criteria() | own
