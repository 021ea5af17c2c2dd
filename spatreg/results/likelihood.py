"""The results of maximum likelihood and REML for a latent field."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from spatreg.inference.latent.likelihood import Maximum
from spatreg.results import latent_checks
from spatreg.results.base import unavailable
from spatreg.results.latent import LatentResults
from spatreg.results.verdict import Finding


@dataclass(frozen=True, eq=False, repr=False)
class LikelihoodResults(LatentResults):
    """Intervals are Wald's, and take the variance parameters as known."""

    _posterior: Maximum

    dic = waic = draws = to_arviz = priors = unavailable(
        "A likelihood fit has no priors and no posterior. Use method='laplace' or 'mcmc'."
    )

    @property
    def method(self) -> str:
        return "reml" if self._posterior.restricted else "ml"

    @property
    def llf(self) -> float:
        """The log-likelihood; for REML, the log of its integral over the coefficients."""
        return float(self._posterior.peak.value)

    @property
    def aic(self) -> float:
        """2k − 2 `llf`. Under REML k leaves out the coefficients, and fits must share a formula."""
        coefficients = 0 if self._posterior.restricted else len(self._names)
        return 2 * (coefficients + len(self._posterior.peak.point)) - 2 * self.llf

    def _convergence(self) -> Finding:
        if self._posterior.converged:
            return Finding("convergence", "The likelihood's maximum was found.")
        remedy = "Choose a field with fewer parameters, fix some, or use method='laplace'."
        return Finding("convergence", "The likelihood's maximum was not found.", remedy)

    def _findings(self) -> list[Finding]:
        return [*super()._findings(), *latent_checks.likelihood_findings(self._posterior)]

    def _facts(self) -> tuple[dict[str, str], dict[str, str]]:
        left, right = super()._facts()
        name = "Restricted log-lik." if self._posterior.restricted else "Log-likelihood"
        criteria = {name: f"{self.llf:.2f}", "AIC": f"{self.aic:.2f}", "LOO": f"{self.loo:.2f}"}
        return left | {"Method": self.method.upper()}, right | criteria

    def _notes(self) -> list[str]:
        known = "The coefficients' intervals take the other parameters as known."
        return [known, *super()._notes()]

    def _criteria(self) -> dict[str, Any]:
        return super()._criteria() | {"llf": self.llf, "aic": self.aic, "loo": self.loo}

    def _parameter_table(self, alpha: float) -> pd.DataFrame:
        limits = self._intervals(alpha)
        return super()._parameter_table(alpha).assign(conf_low=limits[0], conf_high=limits[1])
