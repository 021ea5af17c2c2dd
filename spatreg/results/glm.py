"""The results of the non-spatial model."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from spatreg.results import checks
from spatreg.results.base import Results
from spatreg.results.verdict import Finding


@dataclass(frozen=True, eq=False, repr=False)
class GLMResults(Results):
    """A GLM with Wald intervals, which assume independent observations."""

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
        return pd.DataFrame(columns=[0, 1], dtype=float)

    def _correlation(self) -> None:
        return None

    def _spatial_findings(self) -> list[Finding]:
        return list(checks.residual_dependence(self._design.space, self._standardized, None))

    def _facts(self) -> tuple[dict[str, str], dict[str, str]]:
        return {"Intervals": "Wald"}, {
            "Log-likelihood": f"{self.llf:.2f}",
            "AIC_glm": f"{self.aic:.2f}",
        }

    def _notes(self) -> list[str]:
        return []

    def _criteria(self) -> dict[str, Any]:
        return {"llf": self.llf}
