"""The state of an eigenvector spatial filter."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from spatreg.checks.dependence import residual_dependence
from spatreg.checks.marginal import marginal_findings
from spatreg.checks.verdict import Finding
from spatreg.design.targets import areas_of_rows
from spatreg.forecasts.base import Forecast, MarginalForecast
from spatreg.inference.filtering import MOST_FOR_SPECTRUM
from spatreg.inference.irls import Status
from spatreg.inference.marginal import MarginalFit
from spatreg.inference.uncertainty import Uncertainty, Wald
from spatreg.linalg.arrays import Array, Indices
from spatreg.linalg.eigen import Eigenpairs
from spatreg.states.base import Header
from spatreg.states.basis import MoranVectors
from spatreg.states.glm import GLMState


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ESFState(GLMState):
    """In `glm` the covariates are followed by the chosen vectors. Only the former are reported."""

    unfiltered: MarginalFit
    """The GLM of the covariates alone."""
    pairs: Eigenpairs
    """The chosen vectors, (areas × vectors), and their eigenvalues."""
    numbers: Indices
    """Each one's rank among the candidates, from 1."""
    n_candidates: int
    rule: str
    """How they were chosen and at which level, as in ``"stepwise, alpha 0.2"``."""

    model_name = "esf"
    title = "Eigenvector spatial filter"

    @property
    def _selection(self) -> str:
        """The `rule` without its level."""
        return self.rule.partition(",")[0]

    @property
    def names(self) -> list[str]:
        return list(self.design.names)

    @property
    def estimates(self) -> Array:
        return self.glm.estimates[: len(self.names)]

    @property
    def independent_glm(self) -> MarginalFit:
        return self.unfiltered

    @property
    def aic_glm(self) -> float:
        return self.glm.aic

    @property
    def moran_source(self) -> Array:
        """The vectors were chosen to fit the responses, and so are not fixed covariates."""
        return self.standardized

    @property
    def basis(self) -> MoranVectors:
        return MoranVectors(
            areas=self.design.space.areas,
            pairs=self.pairs,
            numbers=pd.Index(self.numbers, name="vector"),
            of_adjacency=True,
        )

    @property
    def filter_params(self) -> pd.Series:
        return pd.Series(self.glm.estimates[len(self.names) :], self.basis.numbers, copy=True)

    @property
    def spatial_effect(self) -> pd.Series:
        return (self.basis.table @ self.filter_params).astype(float).rename("spatial_effect")

    def forecast(self, newdata: Any, conditional: bool | None) -> Forecast:
        design = self.design
        rows = design.new_rows(newdata)
        vectors: Array = np.zeros((len(rows.kept), len(self.numbers)))
        if conditional is None or conditional:
            areas = design.space.kept if newdata is None else areas_of_rows(design, rows)
            vectors = self.pairs.vectors[areas]
        rows = replace(rows, matrix=np.hstack([rows.matrix, vectors]))
        return MarginalForecast(rows, self.glm, self.margins.values)

    @property
    def forecast_uncertainty(self) -> Uncertainty:
        return Wald(self.glm.estimates, self.glm.covariance)

    def findings(self) -> list[Finding]:
        names = [*self.names, *(f"vector {number}" for number in self.numbers)]
        otherwise = "sr.sglmm" if self._selection == "dependence" else "select='dependence'"
        remedy = f"Raise alpha or rank, or use {otherwise}."
        return [
            *map(self._with_own_remedy, marginal_findings(self.glm, names)),
            *residual_dependence(self.design.space, self.standardized, remedy),
        ]

    def _with_own_remedy(self, finding: Finding) -> Finding:
        """A filter has no zero-inflated family, and its vectors are no terms of the formula."""
        if finding.ok:
            return finding
        if finding.name == "zeros":
            wider = "family='negbinomial', " if self.family.name == "poisson" else ""
            return replace(finding, remedy=f"Try {wider}sr.hurdle, or sr.sgcrm with 'zinb'.")
        vectors_are_to_blame = self.unfiltered.status == Status.CONVERGED
        if finding.name in ("separation", "convergence") and vectors_are_to_blame:
            return replace(finding, remedy="A lower alpha or rank chooses fewer vectors.")
        return finding

    def header(self) -> Header:
        left, right = super().header()
        return Header(
            left={"Graph": self.design.space.graph_description, "Selection": self.rule, **left},
            right={**right, "Moran vectors": f"{len(self.numbers):,} of {self.n_candidates:,}"},
        )

    def notes(self) -> list[str]:
        optimism = (
            "The intervals, p-values and AIC take the chosen vectors as given. They ignore the "
            "selection, and so are too optimistic."
        )
        notes = [optimism]
        if self._selection == "stepwise" and len(self.pairs.vectors) > MOST_FOR_SPECTRUM:
            notes.append(
                "The map is too large for Chun's count of candidates, so they are the "
                f"{self.n_candidates:,} leading vectors. Pass rank for another number."
            )
        return [*notes, *self.design.space.graph_notes]

    def augment_columns(self) -> list[pd.Series]:
        return [*super().augment_columns(), self.spatial_effect.iloc[self.design.space.kept]]

    @property
    def label(self) -> str:
        return f"esf {self._selection}"

    @property
    def comparison_notes(self) -> list[str]:
        return ["AIC_glm ignores the selection"]
