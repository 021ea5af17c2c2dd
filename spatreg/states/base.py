"""What the state of every fit can tell."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from spatreg.checks.drafts import reconciled
from spatreg.checks.verdict import Finding, Verdict
from spatreg.dependence.base import Structure
from spatreg.design.design import Design, NewRows
from spatreg.errors import NotAvailableError
from spatreg.families.base import Family, Margins
from spatreg.forecasts.base import Forecast
from spatreg.inference import workers
from spatreg.inference.envelope import Residuals, independent_residuals
from spatreg.inference.irls import Status
from spatreg.inference.marginal import MarginalFit
from spatreg.inference.uncertainty import Uncertainty
from spatreg.linalg.arrays import Array
from spatreg.states.chains import Chains
from spatreg.states.coefficients import Coefficients


class Header(NamedTuple):
    """A model's own lines in the two halves of the summary's header, by their labels."""

    left: dict[str, str]
    right: dict[str, str]

    def extended(self, left: Mapping[str, str], right: Mapping[str, str]) -> "Header":
        """With these lines added at the end, or put in the place of those with their labels."""
        return Header(left={**self.left, **left}, right={**self.right, **right})


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FitState(ABC):
    """The fields are what the fit found. The defaults of the other members suit a plain GLM.

    An array of rows has one column, and a row for each fitted row in the design's order.
    """

    design: Design
    glm: MarginalFit
    """The responses, and a GLM of them. Each kind of state says which."""
    method: str | None = None
    """How the model was fitted, if there is a choice."""

    aic_is_aic_glm: ClassVar[bool] = False
    """Whether the two criteria are one and the same."""

    # The model.

    @property
    @abstractmethod
    def model_name(self) -> str:
        """The function that built the model."""

    @property
    @abstractmethod
    def title(self) -> str:
        """The summary's heading."""

    @property
    def display_name(self) -> str:
        """What the fit's ``repr`` calls it."""
        return self.model_name

    @property
    def family(self) -> Family:
        return self.design.family

    @property
    def structure(self) -> Structure | None:
        """The field or the copula, as it was specified."""
        return None

    @property
    def parts(self) -> Mapping[str, "FitState"]:
        """By name, the fits that this one is made of."""
        return {}

    @property
    def nobs(self) -> int:
        return len(self.glm.y)

    @property
    def converged(self) -> bool:
        return self.glm.status == Status.CONVERGED

    @property
    def independent_glm(self) -> MarginalFit:
        """The GLM without any spatial part."""
        return self.glm

    # Coefficients.

    @property
    def names(self) -> list[str]:
        """Of the coefficients."""
        return self.glm.names(self.design.names)

    @property
    def slopes(self) -> list[str]:
        """The names of the coefficients other than intercepts and thresholds."""
        return [name for name in self.design.names if name != "Intercept"]

    @property
    def estimates(self) -> Array:
        return self.glm.estimates

    @property
    @abstractmethod
    def uncertainty(self) -> Uncertainty | None:
        """Of the `estimates`; None in a fit with point estimates alone."""

    @property
    def why_no_uncertainty(self) -> str:
        return "This fit has no standard errors."

    @cached_property
    def coefficients(self) -> Coefficients:
        return Coefficients(
            names=self.names,
            values=self.estimates,
            uncertainty=self.uncertainty,
            why_no_uncertainty=self.why_no_uncertainty,
        )

    # Other parameters.

    @property
    @abstractmethod
    def dependence(self) -> pd.Series:
        """The parameters of the spatial part, and then what follows from their values."""

    @abstractmethod
    def dependence_limits(self, alpha: float) -> pd.DataFrame:
        """Intervals for those of `dependence` that were estimated, in columns 0 and 1."""

    @property
    def family_params(self) -> pd.Series:
        return pd.Series(self.family.reported(self.glm.margins.values[:, 0]), dtype=float)

    @property
    def fixed(self) -> list[str]:
        """The names of the parameters that were given and not estimated."""
        return self.family.fixed_names

    @property
    def chains(self) -> Chains | None:
        """The draws of the coefficients and parameters, if Markov chains found them."""
        return None

    # Fitted values and residuals.

    @property
    def margins(self) -> Margins:
        """Each response's fitted distribution."""
        return self.glm.margins

    def by_row(self, values: Array, name: str) -> pd.Series:
        """An array of rows on the user's index, with NaN in the rows that are only predicted."""
        space = self.design.space
        modelled = self.design.modelled
        padded = np.full(len(space.frame), np.nan)
        padded[space.kept] = values[:, 0]
        return pd.Series(padded[modelled], index=space.frame.index[modelled], name=name)

    @property
    def fitted_values(self) -> pd.Series:
        return self.by_row(self.family.mean(self.margins), "fitted")

    def residuals(self, kind: str) -> pd.Series:
        """Of the `kind` "response", "pearson", "deviance" or "standardized"."""
        values: Array
        if kind == "response":
            values = self.glm.y / self.margins.trials - self.family.mean(self.margins)
        elif kind == "standardized":
            values = self.standardized
        else:
            values = self._family_residuals(kind)
        return self.by_row(values, f"resid_{kind}")

    def _family_residuals(self, kind: str) -> Array:
        return self.family.residuals(kind, self.glm.y, self.margins)

    @property
    def deviance(self) -> float:
        return float((self.residuals("deviance") ** 2).sum())

    @cached_property
    def standardized(self) -> Array:
        """Residuals that would have a unit variance if the model were right."""
        return self.glm.standardized(self.family.residual_kinds[0])

    def quantile_residuals(self, uniform: Array) -> Array:
        """`uniform` places each discrete response within its step of the cdf."""
        return self.family.quantile_residuals(self.glm.y, self.margins, uniform)

    @property
    def residual_simulator(self) -> Residuals:
        """Draws the `quantile_residuals` that this model would leave if it were right.

        The default suits residuals that are each given the other responses, which takes their
        dependence out.
        """
        return partial(independent_residuals, self.nobs)

    def reference_means(self) -> tuple[Array, str]:
        """A vector of means that the quantile residuals should not depend on, and its name."""
        return self.family.mean(self.margins)[:, 0], "Fitted value"

    @property
    def moran_source(self) -> MarginalFit | Array:
        """What Moran's test is applied to: a GLM, or the residuals that a spatial term leaves.

        A term that is fitted to the responses removes dependence by an amount that no formula for
        fixed covariates gives. Those residuals are tested as plain values, which is conservative.
        """
        return self.standardized

    @property
    def kriging_residuals(self) -> Array | None:
        """If the fit is a kriging, the vector whose variogram its `dependence` describes."""
        return None

    # Prediction.

    @abstractmethod
    def forecast(self, newdata: Any, conditional: bool | None) -> Forecast:
        """The responses at new rows. The arguments are those of the results' ``predict``."""

    def forecast_withheld(self, rows: NewRows) -> Forecast:
        """The best forecast of rows that are on the map, but were kept out of the fit."""
        return self.forecast(rows, True)

    @property
    def forecast_uncertainty(self) -> Uncertainty:
        """Of every coefficient that a forecast uses, which can be more than are reported."""
        return self.coefficients.require_uncertainty()

    @abstractmethod
    def simulate(self, n: int, seed: np.random.SeedSequence) -> pd.DataFrame:
        """`n` sets of responses, one a column."""

    # Reports.

    @abstractmethod
    def findings(self) -> list[Finding]:
        """Every check of the fit. Some may still be drafts."""

    @cached_property
    def verdict(self) -> Verdict:
        with workers.single_blas_thread():
            return Verdict(tuple(reconciled(self.findings())))

    @abstractmethod
    def header(self) -> Header:
        """The model's own lines in the summary's header."""

    @abstractmethod
    def notes(self) -> list[str]:
        """What the summary says of the method and the map."""

    def coefficient_table(self, alpha: float) -> pd.DataFrame:
        """The summary's first table."""
        return self.coefficients.table(alpha)

    def parameter_table(self, alpha: float) -> pd.DataFrame:
        """The summary's table of the parameters other than coefficients."""
        of_family = self.family_params.iloc[len(self.family.intercepts) :]
        return pd.DataFrame({"estimate": {**self.dependence, **of_family}}, dtype=float)

    def term_table(self) -> pd.DataFrame | None:
        """The summary's table of random terms, if the formula has any."""
        return None

    @property
    def row_times(self) -> pd.Series | None:
        """The time of each modelled row, if the model has a time."""
        return None

    @abstractmethod
    def glance_columns(self) -> dict[str, Any]:
        """The model's own columns of ``glance``: its choices, and the criteria that it has."""

    def augment_columns(self) -> list[pd.Series]:
        """What ``augment`` adds, each with a value for every modelled row."""
        columns = [self.fitted_values]
        for kind in ("response", "pearson", "deviance", "standardized"):
            with suppress(NotAvailableError):
                columns.append(self.residuals(kind))
        return columns

    def augmented(self) -> pd.DataFrame:
        """A copy of the data with the `augment_columns`, whose names are made to be new."""
        frame = self.design.space.frame.copy()
        for column in self.augment_columns():
            name = column.name
            while name in frame.columns:
                name += "_"
            values = np.full(len(frame), np.nan)
            values[self.design.modelled] = column
            frame[name] = values
        return frame

    # Comparison with other fits.

    @property
    def label(self) -> str:
        """What sets the fit apart in a comparison, besides its family."""
        return self.model_name

    @property
    def comparison_notes(self) -> list[str]:
        """What a table of several fits should say about this one's criteria."""
        return []

    @property
    def reml_measure(self) -> tuple[float, int] | None:
        """Under REML, what two fits must share for their likelihoods to compare.

        That is the log volume of the design matrix, which changes with the covariates' units, and
        the number of further effects that have no prior.
        """
        return None
