"""Predictions of the mean and of a new observation."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spatreg.design.design import NewRows
from spatreg.errors import counted, require_between
from spatreg.families.base import Margins
from spatreg.inference.marginal import MarginalFit
from spatreg.inference.predictive import Predictive
from spatreg.inference.uncertainty import Sampling, Uncertainty
from spatreg.linalg.arrays import Array


def margins_at(rows: NewRows, coefficients: Array, values: Array) -> Margins:
    """The margins of new rows, with one trial each where the trials are not known."""
    eta = rows.matrix @ coefficients + rows.offset
    trials = np.ones(len(eta)) if rows.trials is None else np.nan_to_num(rows.trials, nan=1)
    return Margins(eta[:, None], trials[:, None], values)


class Forecast(ABC):
    """The distribution of the responses at some rows."""

    rows: NewRows

    @abstractmethod
    def mean(self) -> Array:
        """Per trial."""

    @abstractmethod
    def cdf(self, y: Array) -> Array:
        """At a block of responses."""

    @abstractmethod
    def log_density(self, y: Array) -> Array:
        """At one response a row."""

    @abstractmethod
    def limits(self, uncertainty: Uncertainty, alpha: float) -> tuple[Array, Array, Array]:
        """The mean's standard error; its two limits; and those of a new observation."""

    def table(self, columns: dict[Any, Array]) -> pd.DataFrame:
        """On the new data's index, with NaN in rows that were dropped and 0 without exposure."""
        frame = self.rows.frame
        table = pd.DataFrame(columns, index=self.rows.kept).reindex(range(len(frame)))
        table.iloc[self.rows.unexposed] *= 0
        return table.set_axis(frame.index.copy())


class MarginalForecast(Forecast):
    """From the covariates alone. `values` are the family's parameters for a new observation."""

    def __init__(self, rows: NewRows, fit: MarginalFit, values: Array) -> None:
        self.rows, self._fit, self._values = rows, fit, values
        self._fitted = Predictive(
            fit.family, margins_at(rows, fit.coefficients, fit.margins.values)
        )

    def mean(self) -> Array:
        return self._fitted.mean()

    def cdf(self, y: Array) -> Array:
        return self._fit.family.cdf(y, self._fitted.at)

    def log_density(self, y: Array) -> Array:
        return self._fit.family.log_density(y[:, None], self._fitted.at)[:, 0]

    def limits(self, uncertainty: Uncertainty, alpha: float) -> tuple[Array, Array, Array]:
        assert isinstance(uncertainty, Sampling)
        fitted, matrix = self._fitted, self._fit.sensitivity(self.rows.matrix)
        error = uncertainty.standard_errors(matrix)
        shifts = uncertainty.intervals(matrix, alpha).T - matrix @ self._fit.estimates
        slope = (fitted.mean(1e-4 * error) - fitted.mean(-1e-4 * error)) / 2e-4
        new = Predictive(fitted.family, margins_at(self.rows, self._fit.coefficients, self._values))
        return (
            np.abs(slope),
            np.sort([fitted.mean(shift) for shift in shifts], axis=0),
            np.array([new.quantile(level, error) for level in (alpha / 2, 1 - alpha / 2)]),
        )


@dataclass(frozen=True, eq=False, repr=False)
class Prediction:
    """What `get_prediction` returns."""

    _forecast: Forecast
    _uncertainty: Uncertainty

    def __repr__(self) -> str:
        size = counted(len(self._forecast.rows.frame), "row")
        return f"<prediction of {size}: see .summary_frame()>"

    @property
    def predicted_mean(self) -> pd.Series:
        """The expected response; for a binomial, the probability."""
        return self._forecast.table({"mean": self._forecast.mean()})["mean"]

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The mean with its standard error and interval, and an interval for a new observation.

        Both allow for the error in the coefficients and in any latent field, and for that in the
        other parameters only in a Bayesian fit. For a binomial the second is a proportion, and is
        left out when the new data do not give the number of trials.
        """
        require_between("alpha", alpha, 0, 1)
        forecast = self._forecast
        error, (lower, upper), observation = forecast.limits(self._uncertainty, alpha)
        columns = {
            "mean": forecast.mean(),
            "mean_se": error,
            "mean_ci_lower": lower,
            "mean_ci_upper": upper,
        }
        if forecast.rows.trials is not None:
            columns["obs_ci_lower"], columns["obs_ci_upper"] = observation / forecast.rows.trials
        return forecast.table(columns)
