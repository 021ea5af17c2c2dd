"""The results of classical spatial filtering."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spatreg.design.targets import areas_of_rows
from spatreg.inference.irls import Status
from spatreg.inference.marginal import MarginalFit
from spatreg.inference.uncertainty import Wald
from spatreg.linalg.arrays import Array, Indices
from spatreg.linalg.eigen import Eigenpairs
from spatreg.results import checks
from spatreg.results.basis import BasisResults
from spatreg.results.glm import GLMResults
from spatreg.results.prediction import Forecast, MarginalForecast, Prediction
from spatreg.results.verdict import Finding

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class ESFResults(GLMResults, BasisResults):
    """The results of `esf`: a GLM whose covariates are followed by some Moran eigenvectors."""

    _unfiltered: MarginalFit
    _pairs: Eigenpairs
    _numbers: Indices
    _rule: str
    _n_candidates: int

    model_name = "esf"
    title = "Eigenvector spatial filter"
    _own_maps = ("spatial_effect",)

    @property
    def _names(self) -> list[str]:
        return list(self._design.names)

    @property
    def _estimates(self) -> Array:
        return self._fit.estimates[: len(self._names)]

    @property
    def _independent(self) -> MarginalFit:
        return self._unfiltered

    @property
    def aic_glm(self) -> float:
        """The AIC of the GLM with its filter."""
        return self._fit.aic

    @property
    def _moran_source(self) -> Array:
        """The vectors were chosen to fit the responses, and so are not fixed covariates."""
        return self._standardized

    def _basis(self) -> tuple[Eigenpairs, pd.Index]:
        return self._pairs, pd.Index(self._numbers, name="vector")

    @property
    def filter_params(self) -> pd.Series:
        """The coefficients of the chosen vectors, by their numbers."""
        return pd.Series(self._fit.estimates[len(self._names) :], self._basis()[1], copy=True)

    @property
    def spatial_effect(self) -> pd.Series:
        """The filter in every area, on the scale of the linear predictor."""
        return (self.basis @ self.filter_params).astype(float).rename("spatial_effect")

    def _forecast(self, newdata: Any, conditional: bool | None) -> Forecast:
        rows = self._design.new_rows(newdata)
        vectors: Array = np.zeros((len(rows.kept), len(self._numbers)))
        if conditional is None or conditional:
            areas = (
                self._design.space.kept if newdata is None else areas_of_rows(self._design, rows)
            )
            vectors = self._pairs.vectors[areas]
        rows = replace(rows, matrix=np.hstack([rows.matrix, vectors]))
        return MarginalForecast(rows, self._fit, self._margins.values)

    def get_prediction(self, newdata: Any = None, *, conditional: bool | None = None) -> Prediction:
        """As `predict`, with uncertainty: call ``summary_frame()`` on what is returned."""
        whole = Wald(self._fit.estimates, self._fit.covariance)
        return Prediction(self._forecast(newdata, conditional), whole)

    def _findings(self) -> list[Finding]:
        names = [*self._names, *(f"vector {number}" for number in self._numbers)]
        remedy = "Raise alpha or rank, or use select='dependence'."
        if self._rule.startswith("dependence"):
            remedy = "Raise alpha or rank, or use sr.sglmm."
        left = checks.residual_dependence(self._design.space, self._standardized, None, remedy)
        return [*map(self._with_own_remedy, checks.marginal_findings(self._fit, names)), *left]

    def _with_own_remedy(self, finding: Finding) -> Finding:
        """A filter has no zero-inflated family, and its vectors are no terms of the formula."""
        if finding.ok:
            return finding
        if finding.name == "zeros":
            wider = "family='negbinomial', " if self.family.name == "poisson" else ""
            return replace(finding, remedy=f"Try {wider}sr.hurdle, or sr.sgcrm with 'zinb'.")
        if (
            finding.name in ("separation", "convergence")
            and self._unfiltered.status == Status.CONVERGED
        ):
            return replace(finding, remedy="A lower alpha or rank chooses fewer vectors.")
        return finding

    def _facts(self) -> tuple[dict[str, str], dict[str, str]]:
        left, right = super()._facts()
        vectors = {"Moran vectors": f"{len(self._numbers):,} of {self._n_candidates:,}"}
        graph = self._design.space.graph_description
        return {"Graph": graph, "Selection": self._rule, **left}, right | vectors

    @property
    def _label(self) -> str:
        return f"esf {self._rule.partition(',')[0]}"

    def _notes(self) -> list[str]:
        chosen = (
            "The intervals, p-values and AIC take the chosen vectors as given. They ignore the "
            "selection, and so are too optimistic."
        )
        return [chosen, *self._design.space.graph_notes]

    def _columns(self) -> list[pd.Series]:
        return [*super()._columns(), self.spatial_effect.iloc[self._design.space.kept]]

    def plot_map(
        self, what: Any = "spatial_effect", ax: "Axes | None" = None, **style: Any
    ) -> "Axes":
        """Map the filter, ``"spatial_effect"``, or anything that a GLM's `plot_map` takes."""
        from spatreg.plots.fields import plot_effect

        if isinstance(what, str) and what == "spatial_effect":
            return plot_effect(self, self.spatial_effect, ax, style)
        return super().plot_map(what, ax, **style)
