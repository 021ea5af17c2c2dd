"""The contract that the results of every model keep."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any, ClassVar, NoReturn

import numpy as np
import pandas as pd

from spatreg.design.design import NewRows
from spatreg.errors import NotAvailableError
from spatreg.families import Ordinal
from spatreg.families.base import Margins
from spatreg.inference import workers
from spatreg.inference.marginal import MarginalFit, constant_fit
from spatreg.linalg.arrays import Array
from spatreg.results import checks
from spatreg.results.estimates import Estimates
from spatreg.results.prediction import Forecast, Prediction
from spatreg.results.verdict import Finding, Verdict

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from spatreg.results.summary import Summary


def unavailable(reason: str) -> Any:
    """A member that raises, with the reason."""

    def member(_: Any) -> NoReturn:
        raise NotAvailableError(reason)

    return property(member, doc=f"Not available. {reason}")


@dataclass(frozen=True, eq=False, repr=False)
class Results(Estimates, ABC):
    """What the ``fit`` of every model returns. Vectors are on the index of the rows used."""

    _own_maps: ClassVar[tuple[str, ...]] = ()
    """What `plot_map` takes beyond the quantities of every fit."""

    def __repr__(self) -> str:
        return f"<{self.model_name} fit of {self.formula!r}, {self.family.name}: see .summary()>"

    # What each model supplies.

    @property
    @abstractmethod
    def model_name(self) -> str:
        """The function that built the model."""

    @property
    @abstractmethod
    def title(self) -> str:
        """The summary's heading."""

    @property
    @abstractmethod
    def dependence(self) -> pd.Series:
        """The parameters of the spatial part."""

    @abstractmethod
    def dependence_conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals for the estimated parameters of the spatial part, in columns 0 and 1."""

    @abstractmethod
    def simulate(self, n: int = 1, seed: workers.Seed = None) -> pd.DataFrame:
        """`n` responses drawn from the fitted model, one a column; for a binomial, successes."""

    @abstractmethod
    def _forecast(self, newdata: Any, conditional: bool | None) -> Forecast:
        """What `predict` and `get_prediction` read."""

    @abstractmethod
    def _findings(self) -> list[Finding]:
        """What `check` reports."""

    @abstractmethod
    def _facts(self) -> tuple[dict[str, str], dict[str, str]]:
        """The model's own lines in the left and right halves of the summary's header."""

    @abstractmethod
    def _notes(self) -> list[str]:
        """What the summary says of the method and the map."""

    @abstractmethod
    def _criteria(self) -> dict[str, Any]:
        """The model's own columns of `glance`."""

    def _withheld(self, rows: NewRows) -> Forecast:
        """Of rows that are on the map, but were kept out of the fit."""
        return self._forecast(rows, True)

    @property
    def _label(self) -> str:
        """What sets the fit apart in a comparison, besides its family."""
        return self.model_name

    def _coefficient_table(self, alpha: float) -> pd.DataFrame:
        return self.tidy(alpha=alpha)

    def _parameter_table(self, alpha: float) -> pd.DataFrame:
        """The summary's table of parameters other than coefficients."""
        others = self.family_params.iloc[len(self.family.intercepts) :]
        return pd.DataFrame({"estimate": {**self.dependence, **others}}, dtype=float)

    def _fixed(self) -> list[str]:
        """The parameters that were given and not estimated."""
        return self.family.fixed_names

    # Fit.

    @property
    def _margins(self) -> Margins:
        return self._fit.margins

    def _expected(self) -> tuple[Array, str]:
        """Means that the quantile residuals should be independent of, and their name."""
        return self.family.mean(self._margins)[:, 0], "Fitted value"

    def _by_row(self, block: Array, name: str) -> pd.Series:
        """A column of the fitted rows' values, with NaN in the rows that are only predicted."""
        space, rows = self._design.space, self._design.modelled
        values = np.full(len(space.frame), np.nan)
        values[space.kept] = block[:, 0]
        return pd.Series(values[rows], index=space.frame.index[rows], name=name)

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted means, offset included; for a binomial, the probabilities."""
        return self._by_row(self.family.mean(self._margins), "fitted")

    @property
    def resid_response(self) -> pd.Series:
        """The response (for a binomial, the proportion) less `fittedvalues`."""
        at = self._margins
        return self._by_row(self._fit.y / at.trials - self.family.mean(at), "resid_response")

    @property
    def resid_pearson(self) -> pd.Series:
        """Pearson residuals. As in R and statsmodels, they are not divided by √scale."""
        values = self.family.residuals("pearson", self._fit.y, self._margins)
        return self._by_row(values, "resid_pearson")

    @property
    def resid_deviance(self) -> pd.Series:
        """Deviance residuals."""
        values = self.family.residuals("deviance", self._fit.y, self._margins)
        return self._by_row(values, "resid_deviance")

    @property
    def deviance(self) -> float:
        """The sum of the squared `resid_deviance`."""
        return float((self.resid_deviance**2).sum())

    @property
    def null_deviance(self) -> float:
        """The `deviance` with only an intercept and the offset, at this fit's `family_params`."""
        null, _ = constant_fit(self._independent), self.deviance  # That raises if there is none.
        at = replace(null.margins, values=self._margins.values)
        return float(null.family.unit_deviance(null.y, at).sum())

    @cached_property
    def _standardized(self) -> Array:
        return self._fit.standardized(self.family.residual_kinds[0])

    @property
    def _moran_source(self) -> MarginalFit | Array:
        """What Moran's test is applied to: a GLM, or the residuals that a spatial term leaves.

        A term that is fitted to the responses removes dependence by an amount that no formula for
        fixed covariates gives. Those residuals are tested as plain values, which is conservative.
        """
        return self._standardized

    @property
    def resid_standardized(self) -> pd.Series:
        """Residuals divided by √(scale · (1 − leverage)); in a copula fit, the second stage's."""
        return self._by_row(self._standardized, "resid_standardized")

    def resid_quantile(self, seed: workers.Seed = None) -> pd.Series:
        """Randomized quantile residuals, each standard normal if the family and mean are right."""
        uniform = workers.generator(workers.seed_sequence(seed)).random(self._fit.y.shape)
        values = self.family.quantile_residuals(self._fit.y, self._margins, uniform)
        return self._by_row(values, "resid_quantile")

    # Prediction.

    def predict(self, newdata: Any = None, *, conditional: bool | None = None) -> pd.Series:
        """The mean at the rows of `newdata`, with the offset evaluated on them.

        Parameters
        ----------
        newdata : GeoDataFrame, DataFrame or path, optional
            By default the model's own rows; with `conditional` in a copula fit, those dropped for a
            missing response.
        conditional : bool, optional
            Whether to use the observed responses nearby, and not only the covariates. A latent
            field does by default, and a copula does not. Points may be anywhere. Areas must be on
            the fitted map, and are matched by `area` or `ids`, or else their geometry, or else the
            index; in a copula fit their response must be missing.
        """
        forecast = self._forecast(newdata, conditional)
        return forecast.table({"mean": forecast.mean()})["mean"]

    def get_prediction(self, newdata: Any = None, *, conditional: bool | None = None) -> Prediction:
        """As `predict`, with uncertainty: call ``summary_frame()`` on what is returned."""
        uncertainty = self._require_uncertainty()
        return Prediction(self._forecast(newdata, conditional), uncertainty)

    def predict_proba(
        self, newdata: Any = None, *, conditional: bool | None = None
    ) -> pd.DataFrame:
        """As `predict`, the probability of each category of an ordinal response."""
        if not isinstance(self.family, Ordinal):
            raise NotAvailableError("Only an ordinal response has categories. Use predict().")
        forecast, levels = self._forecast(newdata, conditional), self.family.levels
        below = forecast.cdf(np.tile(np.arange(float(len(levels))), (len(forecast.rows.kept), 1)))
        return forecast.table(dict(zip(levels, np.diff(below, prepend=0).T, strict=True)))

    # Reports.

    @cached_property
    def _verdict(self) -> Verdict:
        return Verdict(checks.reconciled(self._findings()))

    def check(self) -> Verdict:
        """Whether to trust the fit: each check, and a remedy for each that fails."""
        return self._verdict

    def summary(self, alpha: float = 0.05) -> "Summary":
        """The report: print it, show it in a notebook, or call ``as_html()`` or ``as_latex()``."""
        from spatreg.results.summary import Summary

        flags = [str(finding) for finding in self.check().flags]
        noted = [finding.message for finding in self.check().findings if finding.noted]
        left, right = self._facts()
        family = {"Family": self.family.name, "Link": self.family.link}
        return Summary(
            self.title,
            self.formula,
            {"Dep. variable": self._design.response.name, **family, **left},
            {"No. observations": f"{self.nobs:,}", **right, "Converged": str(self.converged)},
            self._coefficient_table(alpha),
            self._parameter_table(alpha).rename(
                {name: f"{name} (fixed)" for name in self._fixed()}
            ),
            alpha,
            flags,
            [*self._notes(), *noted, *self._design.notes],
        )

    def glance(self) -> pd.DataFrame:
        """The fit in one row."""
        row = {
            "model": self.model_name,
            "formula": self.formula,
            "family": self.family.name,
            "link": self.family.link,
            "nobs": self.nobs,
            "converged": self.converged,
            **self._criteria(),
            **self.dependence,
            **self.family_params,
        }
        return pd.DataFrame([row])

    def augment(self) -> pd.DataFrame:
        """A copy of the data with fitted values and residuals, which are NaN in dropped rows.

        A new column whose name the data already use gets a trailing underscore.
        """
        frame = self._design.space.frame.copy()
        for series in self._columns():
            name, values = series.name, np.full(len(frame), np.nan)
            while name in frame.columns:
                name += "_"
            values[self._design.modelled] = series
            frame[name] = values
        return frame

    def _columns(self) -> list[pd.Series]:
        """What `augment` adds."""
        kinds = ("response", "pearson", "deviance", "standardized")
        members = ("fittedvalues", *(f"resid_{kind}" for kind in kinds))
        return [series for name in members if (series := getattr(self, name, None)) is not None]

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit, with its data and graph, to one file that `spatreg.load` opens.

        The file holds plain data and no code. An existing file is replaced only once the new one
        is whole. By convention the name ends in ``.spatreg``.
        """
        from spatreg.saving import save

        save(self, path)

    # Plots. Matplotlib is imported only when one is asked for.

    def plot_map(self, what: Any = "residuals", ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Map a quantity. Dropped rows are grey.

        Parameters
        ----------
        what : str or array
            ``"residuals"`` (standardized), ``"observed"``, ``"fitted"``, ``"observed_rate"`` or
            ``"fitted_rate"`` (divided by the exponential of the offset), a column of `augment`,
            or one value for each row used.
        ax : matplotlib Axes, optional
        **style
            For ``GeoDataFrame.plot``, such as ``cmap`` or ``scheme="quantiles"``.
        """
        from spatreg.plots.maps import plot_map

        return plot_map(self, what, ax, style)

    def plot_graph(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the map's own neighbours, with any islands marked."""
        from spatreg.plots.maps import plot_graph

        return plot_graph(self._design.space.areas, ax)

    def plot_diagnostics(self, fig: "Figure | None" = None, *, seed: workers.Seed = 0) -> "Figure":
        """Four views of the residuals. `seed` randomizes the quantile residuals."""
        from spatreg.plots.residuals import plot_diagnostics

        return plot_diagnostics(self, fig, seed)

    def plot_coefficients(
        self, ax: "Axes | None" = None, *, exponentiate: bool = False, alpha: float = 0.05
    ) -> "Axes":
        """The coefficients with their intervals; the intercept only if it is alone."""
        from spatreg.plots.estimates import plot_coefficients

        return plot_coefficients(self, ax, exponentiate, alpha)
