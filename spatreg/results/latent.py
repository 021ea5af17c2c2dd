"""The results of a model with a latent field, however it was fitted."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spatreg.dependence.base import Structure
from spatreg.design.design import NewRows
from spatreg.design.targets import areas_of_rows
from spatreg.errors import SpatregError, require_between, require_count
from spatreg.families.base import Margins
from spatreg.inference import workers
from spatreg.linalg.arrays import Array, Indices, require_memory
from spatreg.results import latent_checks
from spatreg.results.base import unavailable
from spatreg.results.latent_prediction import LatentForecast
from spatreg.results.remedies import RemedyResults
from spatreg.results.verdict import Finding

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class LatentResults(RemedyResults):
    """Vectors cover the rows without a response too, where residuals are NaN."""

    aic_glm = unavailable("This model is not a GLM. Compare it by waic or loo, or by aic.")
    mcse = ess = rhat = plot_trace = unavailable("This fit has no chains. Use method='mcmc'.")

    @property
    def model_name(self) -> str:
        return self._setting.name

    @property
    def title(self) -> str:
        return self._setting.title

    @property
    @abstractmethod
    def method(self) -> str:
        """How the model was fitted."""

    @abstractmethod
    def _convergence(self) -> Finding:
        """Whether the method finished its work."""

    def _separation(self) -> list[Finding]:
        return list(latent_checks.separation(self._fit, self._names, self._setting.chosen))

    def _failures(self) -> list[Finding]:
        return [finding for finding in (*self._separation(), self._convergence()) if not finding.ok]

    @property
    def converged(self) -> bool:
        return not self._failures()

    # Parameters.

    @property
    def _estimates(self) -> Array:
        return self._posterior.uncertainty.estimate

    @property
    def spatial(self) -> Structure:
        """The field's structure, as it was specified."""
        return self._setting.bound.field.structure

    @property
    def _hyper(self) -> pd.Series:
        names = [p.name for p in self._posterior.model.hyper.parameters]
        return pd.Series(self._posterior.hyper_means, names, copy=True)

    @property
    def dependence(self) -> pd.Series:
        """The field's parameters: posterior means, or the likelihood's estimates."""
        return self._hyper.iloc[: len(self._setting.bound.field.parameters)]

    @property
    def family_params(self) -> pd.Series:
        """The family's own parameters, such as ``theta`` or ``scale``."""
        return self._hyper.iloc[len(self._setting.bound.field.parameters) :]

    def _intervals(self, alpha: float) -> pd.DataFrame:
        require_between("alpha", alpha, 0, 1)
        table = pd.DataFrame(
            self._posterior.hyper_intervals(alpha), self._hyper.index, [0, "mid", 1]
        )
        return table.drop(self._fixed())

    def dependence_conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals for the field's estimated parameters, in columns 0 and 1."""
        table = self._intervals(alpha).drop(self.family_params.index, errors="ignore")
        return table[[0, 1]].set_axis([0, 1], axis=1)

    def _fixed(self) -> list[str]:
        return [p.name for p in self._posterior.model.hyper.parameters if p.fixed is not None]

    # The field and the risks.

    def _by_area(self, function: Any) -> Array:
        posterior, sites = self._posterior, self._setting.bound.sites
        return posterior.chunked(
            len(sites), lambda areas: function(posterior.effects(sites[areas]))
        )

    @property
    def spatial_effect(self) -> pd.Series:
        """The field's mean in every area of the map, on the scale of the linear predictor."""
        index = self._design.space.areas.frame.index
        return pd.Series(self._by_area(lambda field: field.mean()), index, name="spatial_effect")

    def spatial_effect_conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals for `spatial_effect`, in columns 0 and 1."""
        require_between("alpha", alpha, 0, 1)
        levels = alpha / 2, 1 - alpha / 2
        limits = self._by_area(lambda field: np.array([field.quantile(p) for p in levels]))
        return pd.DataFrame(limits.T, self._design.space.areas.frame.index)

    @cached_property
    def _fitted(self) -> LatentForecast:
        return self._at(self._design.modelled_rows(), self._design.space.sites[self._rows])

    def _at(self, rows: NewRows, areas: Indices) -> LatentForecast:
        bound = self._setting.bound
        rows = replace(rows, matrix=bound.detrended(rows.matrix, areas))
        return LatentForecast(rows, bound.sites[areas], self._posterior)

    @cached_property
    def _risk(self) -> LatentForecast:
        return self._fitted.without_offset() if self._fitted.rows.offset.any() else self._fitted

    def risk(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each row's smoothed risk, g⁻¹(xᵀβ + u): its ``mean``, ``sd``, ``median`` and interval.

        The offset is left out. With ``offset(log(expected))`` the risk is therefore relative, and
        with ``offset(log(population))`` it is a rate. For a binomial it is a probability.
        """
        require_between("alpha", alpha, 0, 1)
        values = [*self._risk.moments, *self._risk.quantiles(0.5, alpha / 2, 1 - alpha / 2)]
        names = ("mean", "sd", "median", "conf_low", "conf_high")
        return self._risk.table(dict(zip(names, values, strict=True)))

    def exceedance(self, threshold: float) -> pd.Series:
        """The probability that each row's `risk` is above `threshold`."""
        link = self.family.link
        lower, upper = {"identity": (-np.inf, np.inf), "log": (0, np.inf)}.get(link, (0, 1))
        require_between(f"Under the {link} link, the threshold", threshold, lower, upper)
        chances = self._risk.above(np.full(len(self._rows), float(threshold)))
        return self._risk.table({"exceedance": chances})["exceedance"]

    # Fit.

    @cached_property
    def _rows(self) -> Indices:
        return self._design.modelled

    @cached_property
    def _seen(self) -> Indices:
        """Which of `_rows` have a response."""
        return np.searchsorted(self._rows, self._design.space.kept)

    @property
    def fittedvalues(self) -> pd.Series:
        """The means, with the field and the offset; for a binomial, the probabilities."""
        return self._fitted.table({"fitted": self._fitted.mean()})["fitted"]

    @cached_property
    def _margins(self) -> Margins:
        return self._posterior.margins(self.family.link_function(self._fitted.mean()[self._seen]))

    @cached_property
    def _standardized(self) -> Array:
        residuals = self.family.residuals(self.family.residual_kinds[0], self._fit.y, self._margins)
        return residuals / np.sqrt(self._posterior.room)[:, None]

    @property
    def loo_scores(self) -> pd.Series:
        """Each response's log predictive density, given all the others."""
        return self._by_row(self._posterior.left_out[:, None], "loo_score")

    @property
    def loo(self) -> float:
        """−2 times the sum of `loo_scores`: on the scale of AIC and WAIC, and lower is better."""
        return float(-2 * self._posterior.left_out.sum())

    # Prediction.

    def _forecast(self, newdata: Any, conditional: bool | None) -> LatentForecast:
        if conditional is not None and not conditional:
            rows = (
                self._design.modelled_rows() if newdata is None else self._design.new_rows(newdata)
            )
            return LatentForecast(rows, None, self._posterior)
        if newdata is None:
            return self._fitted
        rows = self._design.new_rows(newdata)
        return self._at(rows, areas_of_rows(self._design, rows))

    def simulate(self, n: int = 1, seed: workers.Seed = None) -> pd.DataFrame:
        """`n` responses from the posterior predictive distribution; for a binomial, successes.

        Each column has its own draw of the parameters and the field. A row whose trials are not
        known is left out.
        """
        require_count("n", n, 1)
        rows, sites, posterior = self._fitted.rows, self._fitted.sites, self._posterior
        remedy = "Simulate fewer at a time, with a different seed for each batch."
        require_memory(n * (len(rows.kept) + posterior.model.n_sites), f"{n:,} simulations", remedy)
        assert rows.trials is not None
        assert sites is not None
        known, root = np.flatnonzero(~np.isnan(rows.trials)), workers.seed_sequence(seed)
        known = known[np.argsort(sites[known], kind="stable")]
        result, generator = np.empty((len(rows.kept), n)), workers.generator(root, 1)
        with workers.single_blas_thread():
            draws = posterior.sample(n, workers.child(root, 0))
            own = draws.hyperparameters[:, len(self.dependence) :]
            for k in range(n):
                eta = rows.offset + rows.matrix @ draws.coefficients[k] + draws.effects[k, sites]
                at = Margins(eta[known, None], rows.trials[known, None], own[k, :, None])
                result[known, k] = self.family.from_normal(
                    generator.standard_normal(at.eta.shape), at
                )[:, 0]
        known.sort()
        kind = int if self.family.discrete else float
        return pd.DataFrame(result[known].astype(kind), rows.frame.index[known])

    # Reports.

    def _findings(self) -> list[Finding]:
        zeros = None
        if self.family.name in ("poisson", "negbinomial"):
            zeros = self._fitted.cdf(np.zeros((len(self._rows), 1)))[self._seen]
        found = latent_checks.fit_findings(
            self._design, self._fit, self._posterior, self._margins, self._standardized, zeros
        )
        return [*self._separation(), self._convergence(), *found]

    def _facts(self) -> tuple[dict[str, str], dict[str, str]]:
        return dict(self._setting.bound.facts), {"No. areas": f"{len(self._setting.bound.sites):,}"}

    @property
    def _label(self) -> str:
        return self._setting.bound.label

    def _notes(self) -> list[str]:
        return list(self._setting.bound.notes)

    def _criteria(self) -> dict[str, Any]:
        return {"spatial": self.spatial.name, "method": self.method}

    def _columns(self) -> list[pd.Series]:
        space, effect = self._design.space, self.spatial_effect
        at_rows = pd.Series(effect.to_numpy()[space.sites[self._rows]], name=effect.name)
        risk = self.risk().drop(columns="median").rename(columns={"mean": ""})
        risks = [values.rename(f"risk_{name}".rstrip("_")) for name, values in risk.items()]
        return [*super()._columns(), at_rows, *risks]

    def plot_map(
        self,
        what: Any = "risk",
        ax: "Axes | None" = None,
        *,
        threshold: float | None = None,
        **style: Any,
    ) -> "Axes":
        """Map a quantity. Where an area has several rows, their mean is shown.

        Parameters
        ----------
        what : str or array
            ``"risk"``, ``"exceedance"``, ``"spatial_effect"``, ``"residuals"``, ``"observed"``,
            ``"fitted"``, ``"observed_rate"``, ``"fitted_rate"``, a column of `augment`, or one
            value for each row of `fittedvalues`.
        ax : matplotlib Axes, optional
        threshold : float, optional
            Of ``"exceedance"``. By default the risk of the whole map.
        **style
            For ``GeoDataFrame.plot``, such as ``cmap`` or ``scheme="quantiles"``.
        """
        from spatreg.plots.fields import FIELD_QUANTITIES, plot_field

        named = what if isinstance(what, str) else None
        if threshold is not None and named != "exceedance":
            raise SpatregError("threshold= belongs to plot_map('exceedance'). Leave it out.")
        if named in FIELD_QUANTITIES:
            return plot_field(self, what, ax, threshold, style)
        return super().plot_map(what, ax, **style)
