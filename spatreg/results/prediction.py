"""Predictions of the mean and of a new observation."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from spatreg.design.design import NewRows
from spatreg.errors import require_between
from spatreg.families.base import Margins
from spatreg.inference.marginal import MarginalFit
from spatreg.inference.predictive import Predictive
from spatreg.inference.uncertainty import Uncertainty


def on_rows(rows: NewRows, columns: dict[str, np.ndarray]) -> pd.DataFrame:
    """A table on the new data's index, with NaN in rows that were dropped."""
    table = pd.DataFrame(columns, index=rows.kept).reindex(range(len(rows.frame)))
    return table.set_axis(rows.frame.index)


def predictive(fit: MarginalFit, rows: NewRows) -> Predictive:
    """The fitted distribution of the response at these rows."""
    eta = rows.matrix @ fit.coefficients + rows.offset
    trials = np.ones(len(eta)) if rows.trials is None else rows.trials
    return Predictive(fit.family, Margins(eta[:, None], trials[:, None], fit.margins.values))


@dataclass(frozen=True, eq=False, repr=False)
class Prediction:
    """What `get_prediction` returns."""

    _rows: NewRows
    _predictive: Predictive
    _uncertainty: Uncertainty

    @property
    def predicted_mean(self) -> pd.Series:
        """The expected response; for a binomial, the probability."""
        return on_rows(self._rows, {"mean": self._predictive.mean()})["mean"]

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The mean with its standard error and interval, and an interval for a new observation.

        The second interval allows for the error in the coefficients, but not in the family's own
        parameters. For a binomial it is a proportion, and is left out when the new data do not
        give the number of trials.
        """
        require_between("alpha", alpha, 0, 1)
        rows, distribution = self._rows, self._predictive
        eta = distribution.at.eta[:, 0]
        error = self._uncertainty.standard_errors(rows.matrix)
        shifts = self._uncertainty.intervals(rows.matrix, alpha) + (rows.offset - eta)[:, None]
        limits = np.sort([distribution.mean(shift) for shift in shifts.T], axis=0)
        slope = (distribution.mean(1e-4 * error) - distribution.mean(-1e-4 * error)) / 2e-4
        columns = {
            "mean": distribution.mean(),
            "mean_se": np.abs(slope),
            "mean_ci_lower": limits[0],
            "mean_ci_upper": limits[1],
        }
        if rows.trials is not None:
            for name, level in (("obs_ci_lower", alpha / 2), ("obs_ci_upper", 1 - alpha / 2)):
                columns[name] = distribution.quantile(level, error) / rows.trials
        return on_rows(rows, columns)
