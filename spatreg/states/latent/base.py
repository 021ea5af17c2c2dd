"""The state of a model with a latent field, however it was fitted."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from spatreg.binding.field import BoundField
from spatreg.binding.grid import Grid
from spatreg.binding.predictor import BoundPredictor
from spatreg.binding.restriction import site_totals
from spatreg.checks import latent as checks
from spatreg.checks.advice import Advice
from spatreg.checks.dependence import residual_dependence
from spatreg.checks.marginal import can_be_overdispersed, zeros
from spatreg.checks.verdict import Finding
from spatreg.dependence.base import Structure
from spatreg.errors import require_between
from spatreg.families.base import Margins
from spatreg.families.truncated import Truncated
from spatreg.forecasts.forecaster import Forecaster, simulated_table
from spatreg.forecasts.latent import LatentForecast
from spatreg.inference.methods.fit import MixedFit
from spatreg.inference.uncertainty import Uncertainty
from spatreg.linalg.arrays import Array
from spatreg.priors import Normal, Prior
from spatreg.states.base import FitState, Header
from spatreg.states.basis import MoranVectors
from spatreg.states.latent.kinds import LatentKind
from spatreg.states.latent.risks import grid_risks, risk_table, surface_table
from spatreg.states.latent.terms import TermReports
from spatreg.terms.process import NoisyProcess

_ADJUSTED = (
    "The coefficients' uncertainty is adjusted as by Hanks et al. (2015): it includes what an "
    "unrestricted field could add along the covariates. Draws and predictions are not changed."
)
_WEIGHTED = (
    "The field is orthogonal to the covariates divided by the square roots of the GLM's weights, "
    "as in R's ngspatial. For the papers' unweighted basis, pass weighted=False."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Setting:
    """The model that was fitted. In a likelihood fit the priors are empty."""

    kind: LatentKind
    predictor: BoundPredictor
    coefficient_priors: dict[str, Normal]
    other_priors: dict[str, Prior]
    chosen: frozenset[str]
    """The coefficients whose priors are not the default."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LatentState(FitState):
    """`glm` is the fit without any random effect."""

    method: str = field()
    setting: Setting
    posterior: MixedFit
    """What the method found. In a likelihood fit the effects' posterior is at θ's estimate."""
    is_adjusted: bool = False
    """Whether a restricted fit's uncertainty includes what an unrestricted field could add."""

    # What each method supplies.

    @abstractmethod
    def _method_findings(self) -> list[Finding]:
        """Whether the method finished its work."""

    @property
    @abstractmethod
    def criteria(self) -> dict[str, float]:
        """By their names in ``glance``, the criteria that the fit has."""

    @abstractmethod
    def header_with(self, criteria: Mapping[str, float], edf: float) -> Header:
        """The `header` with these figures, which in a model of several parts are their sums."""

    # The model.

    @property
    def model_name(self) -> str:
        return self.setting.kind.name

    @property
    def title(self) -> str:
        return self.setting.kind.title

    @property
    def display_name(self) -> str:
        part = self.setting.kind.part
        return self.model_name if part is None else f"{self.model_name} {part}"

    @property
    def bound(self) -> BoundField:
        """The spatial field."""
        return self.setting.predictor.field

    @property
    def structure(self) -> Structure:
        return self.bound.structure

    @property
    def basis(self) -> MoranVectors | None:
        """The vectors that span the field, if it has a reduced rank."""
        pairs = self.bound.basis
        if pairs is None:
            return None
        return MoranVectors(
            areas=self.design.space.areas,
            pairs=pairs,
            numbers=pd.RangeIndex(1, len(pairs.values) + 1, name="vector"),
            of_adjacency=self.bound.placement is None,
        )

    # Parameters.

    @property
    def estimates(self) -> Array:
        return self.posterior.uncertainty.estimate

    @cached_property
    def uncertainty(self) -> Uncertainty:
        if not self.is_adjusted:
            return self.posterior.uncertainty
        assert self.bound.confounded is not None
        return self.posterior.widened(self.bound.confounded)

    @property
    def _hyperparameters(self) -> pd.Series:
        """θ, fixed or estimated: the terms' parameters, and then the family's."""
        names = [p.name for p in self.posterior.model.hyper.parameters]
        return pd.Series(self.posterior.hyper_means, names, copy=True)

    @property
    def _parameters(self) -> pd.Series:
        """θ, and then what follows from its values, such as an effective range."""
        values = self._hyperparameters.to_dict()
        return pd.Series(values | self.posterior.model.effect.derived(values), dtype=float)

    @property
    def dependence(self) -> pd.Series:
        return self._parameters.drop(self.family_params.index, errors="ignore")

    @property
    def family_params(self) -> pd.Series:
        of_family = self._hyperparameters.iloc[len(self.posterior.model.effect.parameters) :]
        return of_family.rename({"nugget": "scale"})

    @property
    def fixed(self) -> list[str]:
        return [p.name for p in self.posterior.model.hyper.parameters if p.fixed is not None]

    def parameter_limits(self, alpha: float) -> pd.DataFrame:
        """For θ's estimated elements, the limits in columns 0 and 1, and a ``centre`` between."""
        require_between("alpha", alpha, 0, 1)
        limits = self.posterior.hyper_intervals(alpha)
        return pd.DataFrame(limits, self._hyperparameters.index, [0, "centre", 1]).drop(self.fixed)

    def dependence_limits(self, alpha: float) -> pd.DataFrame:
        table = self.parameter_limits(alpha).drop(self.family_params.index, errors="ignore")
        return table[[0, 1]].set_axis([0, 1], axis=1)  # Labels that are integers again.

    # Prediction.

    @cached_property
    def forecaster(self) -> Forecaster:
        return Forecaster(
            design=self.design, predictor=self.setting.predictor, posterior=self.posterior
        )

    def forecast(self, newdata: Any, conditional: bool | None, terms: Any = None) -> LatentForecast:
        return self.forecaster.responses(newdata, self.forecaster.kept_terms(conditional, terms))

    def surface(self, grid: Grid, threshold: float | None, alpha: float) -> pd.DataFrame:
        """Of the risks."""
        (risks,) = grid_risks([self.forecaster], [self.design], grid)
        return surface_table(risks, self.design, self.glm, threshold, alpha)

    @cached_property
    def terms(self) -> TermReports:
        return TermReports(self.design, self.setting.predictor, self.posterior)

    def all_terms(self) -> pd.DataFrame:
        return self.terms.table

    def effects(self, term: str, alpha: float) -> pd.DataFrame:
        return self.terms.effects(term, alpha)

    def term_table(self) -> pd.DataFrame | None:
        return self.terms.table if self.setting.predictor.others else None

    @property
    def row_times(self) -> pd.Series | None:
        return self.terms.row_times

    def simulate(self, n: int, seed: np.random.SeedSequence, newdata: Any = None) -> pd.DataFrame:
        forecast = self.forecast(newdata, None)
        return simulated_table(forecast.rows, forecast.simulate(n, seed), self.family.discrete)

    @property
    def spatial_effect(self) -> pd.Series:
        means = self.forecaster.of_field(lambda effects: effects.mean())
        return pd.Series(means, self.design.space.areas.frame.index.copy(), name="spatial_effect")

    # Fitted values and residuals.

    @property
    def fitted_values(self) -> pd.Series:
        forecast = self.forecaster.modelled
        return forecast.table({"fitted": forecast.mean()})["fitted"]

    @cached_property
    def margins(self) -> Margins:
        forecast = self.forecaster.observed
        if isinstance(self.family, Truncated):  # The link applies to the rate before truncation.
            forecast = replace(forecast, as_risk=True)
        return self.posterior.latent.margins(self.family.link_function(forecast.mean()))

    @cached_property
    def standardized(self) -> Array:
        return self.posterior.latent.standardized(self.margins)

    def left_out_levels(self, uniform: Array) -> Array:
        """Each response's cdf given the others, at a `uniform` place in any step that it has."""
        y = self.glm.y
        latent = self.posterior.latent
        if self.family.semicontinuous:
            return latent.left_out_cdf(y) * np.where(y > 0, 1, uniform)
        if not self.family.discrete:
            return latent.left_out_cdf(y)
        below, at_most = np.hsplit(latent.left_out_cdf(np.c_[np.maximum(y - 1, 0), y]), 2)
        return (1 - uniform) * below * (y > 0) + uniform * at_most

    def quantile_residuals(self, uniform: Array) -> Array:
        return normal_scores(self.left_out_levels(uniform))

    def reference_means(self) -> tuple[Array, str]:
        latent = self.posterior.latent
        left_out = latent.margins(latent.left_out_eta[0])
        return self.family.mean(left_out)[:, 0], "Prediction from the other rows"

    @property
    def kriging_residuals(self) -> Array | None:
        if not isinstance(self.bound.term, NoisyProcess):
            return None
        design = self.design
        return design.response.y - design.encoder.offset - design.matrix @ self.estimates

    @property
    def edf(self) -> float:
        return float(self.posterior.latent.leverages.sum())

    @property
    def loo(self) -> float:
        return float(-2 * self.posterior.latent.rows.loo_scores.sum())

    # Checks.

    @property
    def _advice(self) -> Advice:
        return self.setting.kind.advice(self.bound, self.family, self.method)

    @cached_property
    def _separation(self) -> list[Finding]:
        found = list(checks.separation(self.glm, self.names, self.setting.chosen, self._advice))
        return found or list(checks.plane_separation(self.design, self.bound))

    def failures(self) -> list[Finding]:
        """The failed checks that the fit warns of."""
        return [each for each in (*self._separation, *self._method_findings()) if not each.ok]

    @property
    def converged(self) -> bool:
        return not self.failures()

    def _model_findings(self) -> Iterator[Finding]:
        """Whether the model suits the data."""
        design = self.design
        advice = self._advice
        if can_be_overdispersed(self.glm):
            leverages = self.posterior.latent.leverages
            yield from checks.dispersion(design, self.glm.family, self.margins, leverages, advice)
        if self.family.name in ("poisson", "negbinomial"):
            chances = self.forecaster.observed.zero_chances()
            yield zeros(self.glm.observed, chances, advice.zeros)
        yield from residual_dependence(design.space, self.standardized, advice.dependence)
        yield from checks.identification(design, self.structure)
        yield from checks.long_range(design, self._parameters, self.fixed)
        yield from checks.coarse_meshes(self.setting.predictor, self._parameters)
        if design.likelihood_weights is None:  # Else LOO leaves out all of a row's copies at once.
            yield from checks.loo_finding(self.loo, self.glm)

    def findings(self) -> list[Finding]:
        return [*self._separation, *self._method_findings(), *self._model_findings()]

    # Reports.

    def header(self) -> Header:
        return self.header_with(self.criteria, self.edf)

    @property
    def _field_header(self) -> Header:
        bound = self.bound
        on_areas = bound.placement is None and not bound.is_absent
        areas = {"No. areas": f"{len(bound.sites):,}"} if on_areas else {}
        return Header(left=dict(bound.facts), right=areas)

    def notes(self) -> list[str]:
        notes = list(self.bound.notes)
        if self.is_adjusted:
            notes[:1] = [_ADJUSTED]  # A restricted field's first note is on its narrow intervals.
        if self._avoids_weighted_covariates():
            notes.append(_WEIGHTED)
        return notes + self.terms.notes()

    def _avoids_weighted_covariates(self) -> bool:
        """Whether a restricted field avoids other directions than the covariates themselves."""
        excluded = self.bound.excluded
        if excluded is None:
            return False
        covariates = np.linalg.qr(self.design.matrix)[0]
        by_area = site_totals(self.design, np.arange(len(self.bound.sites))) @ covariates
        return not np.allclose(excluded @ (excluded.T @ by_area), by_area, rtol=0, atol=1e-7)

    def glance_columns(self) -> dict[str, Any]:
        return {"spatial": self.structure.name, "method": self.method, **self.criteria}

    def augment_columns(self) -> list[pd.Series]:
        areas = self.design.space.sites[self.design.modelled]
        risk = risk_table(self.forecaster.risks(None), alpha=0.05)
        return [
            *super().augment_columns(),
            *([] if self.bound.is_absent else [self.spatial_effect.iloc[areas]]),
            risk["mean"].rename("risk"),
            *(risk[name].rename(f"risk_{name}") for name in ("sd", "conf_low", "conf_high")),
        ]

    @property
    def label(self) -> str:
        label = self.bound.label
        if self.setting.kind.label_has_name:
            label = f"{self.model_name} {label}"
        for other in self.setting.predictor.others:
            label += f" + {other.term.name}"
        return f"{label} adjusted" if self.is_adjusted else label


def normal_scores(levels: Array) -> Array:
    """Φ⁻¹ of probabilities, which stays finite where they round to 0 or 1."""
    return special.ndtri(levels.clip(1e-16, 1 - 1e-16))
