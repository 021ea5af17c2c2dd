"""What the two copula models' results share."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spatreg.dependence.base import Correlation, Structure
from spatreg.dependence.points import PointCopula
from spatreg.design.targets import conditional_rows
from spatreg.families.base import Margins
from spatreg.inference.second_stage import CopulaFit
from spatreg.linalg.arrays import Array
from spatreg.results import checks
from spatreg.results.conditional import ConditionalForecast
from spatreg.results.marginal import MarginalResults
from spatreg.results.prediction import Forecast, MarginalForecast
from spatreg.results.verdict import Finding


@dataclass(frozen=True, eq=False, repr=False)
class CopulaResults(MarginalResults):
    """A GLM's margins, joined by a Gaussian copula."""

    _stage: CopulaFit
    _map_notes: tuple[str, ...]

    @property
    def converged(self) -> bool:
        return super().converged and self._stage.converged

    @property
    def copula(self) -> Structure:
        """The dependence structure, as it was specified."""
        return self._stage.copula.structure

    @property
    def dependence(self) -> pd.Series:
        """The copula's parameters; on points also the ``effective_range``, where K is 0.05."""
        return self._with_derived(self._stage.values)

    def _with_derived(self, values: dict[str, float]) -> pd.Series:
        return pd.Series({**values, **self._stage.copula.derived(values)}, dtype=float)

    def _best(self) -> tuple[dict[str, float], Margins]:
        """The copula's parameters and the margins with which to predict."""
        return self._stage.values, self._fit.margins

    @property
    def _standardized(self) -> Array:
        return self._stage.residuals

    def _forecast(self, newdata: Any, conditional: bool | None) -> Forecast:
        (values, observed), copula = self._best(), self._stage.copula
        if not conditional:
            return MarginalForecast(self._design.new_rows(newdata), self._fit, observed.values)
        rows, targets = conditional_rows(self._design, newdata, not isinstance(copula, PointCopula))
        to_rows = copula.kriging(values, targets)
        leave_one_out = copula.kriging(values, None)
        return ConditionalForecast(
            rows, self._fit, observed, self._design.matrix, leave_one_out, to_rows
        )

    def _correlation(self) -> Correlation:
        return self._stage.correlation

    def _findings(self) -> list[Finding]:
        space, stage = self._design.space, self._stage
        # Smooth covariates bias the second stage downwards, so the draws use any corrected values.
        values = self._best()[0]
        correlation = stage.correlation
        if values != stage.values:
            with suppress(np.linalg.LinAlgError):  # They may give a numerically singular matrix.
                correlation = stage.copula.correlation(values)
        return [
            *super()._findings(),
            *checks.copula_findings(stage),
            *checks.taper(stage.copula, values),
            *checks.residual_dependence(space, self._moran_source, correlation),
        ]

    def _map_facts(self) -> dict[str, str]:
        space, facts = self._design.space, {"Copula": self.copula.title}
        if isinstance(self._stage.copula, PointCopula):
            return facts | {"Distances in": space.locations.unit}
        facts["Graph"] = space.areas.graph_description
        if space.is_grouped:
            facts["No. areas"] = f"{len(space.areas.frame):,}"
        return facts

    @property
    def _label(self) -> str:
        label = f"{self.model_name} {self.copula.name}"
        if "nugget" in self._stage.values and not isinstance(self._stage.copula, PointCopula):
            return f"{label} + nugget"
        return label

    def _fixed(self) -> list[str]:
        own = [p.name for p in self._stage.copula.parameters if p.fixed is not None]
        return own + super()._fixed()
