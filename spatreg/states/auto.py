"""What a fit of the autologistic or auto-Poisson model holds, and what follows from it.

Given the others, the response Yᵢ has the linear predictor ηᵢ + κ Σⱼ Aᵢⱼ(Yⱼ − ζⱼ). Here η is the
covariates' part, A the adjacency matrix and κ the strength of dependence; ζ is the mean that η
alone implies in the centred model, and zero in the traditional one. The sum is the *autocovariate*.

A *point* is the coefficients' coordinates in an orthonormal basis of the covariates, and then κ.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from spatreg.checks import marginal
from spatreg.checks.auto import other_maxima, phases
from spatreg.checks.bootstrap import spread_findings
from spatreg.checks.chains import mixing_finding
from spatreg.checks.dependence import residual_dependence
from spatreg.checks.verdict import Finding
from spatreg.design.design import NewRows
from spatreg.design.targets import areas_of_rows
from spatreg.errors import DataError, require_between, rows
from spatreg.families.base import Family
from spatreg.families.winsorized import Winsorized
from spatreg.forecasts.base import Forecast, MarginalForecast
from spatreg.inference import workers
from spatreg.inference.auto.fits import Simulation
from spatreg.inference.auto.model import Conditionals
from spatreg.inference.bootstrap import sample_blocks
from spatreg.inference.irls import Status
from spatreg.inference.latent.marginals import Sample
from spatreg.inference.marginal import MarginalFit
from spatreg.inference.methods.fit import Credible
from spatreg.inference.mixing import Mixing
from spatreg.inference.spread import Spread
from spatreg.inference.uncertainty import Uncertainty
from spatreg.linalg.arrays import Array, Indices
from spatreg.priors import Prior
from spatreg.states.base import FitState, Header
from spatreg.states.chains import POSTERIOR_COLUMNS, Chains, priors_note
from spatreg.states.spread import (
    NO_SPREAD,
    coefficient_replicates,
    coefficient_uncertainty,
    interval_label,
    require_spread,
    spread_notes,
)

_METHODS = {"pl": "pseudolikelihood", "mcml": "Monte Carlo ML", "bayes": "exchange algorithm"}
_EXACT_INTERVALS = {"mcml": "Wald", "bayes": "credible"}
_FLAT_REMEDY = "Remove a term, or use sr.sglmm."


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AutoState(FitState):
    """A fit by pseudolikelihood or by Monte Carlo maximum likelihood.

    The inherited `glm` is the conditional model, linearised at the estimate: its columns are the
    linear predictor's derivatives about the coefficients, and then about κ.
    """

    method: str = field()  # Required: a bare annotation would inherit the default, None.
    plain_glm: MarginalFit
    """The GLM without the neighbours' responses."""
    fitted_model: Simulation
    """The model at its estimate, which can be drawn from."""
    spread: Spread | None
    """The covariance of the estimated point, and any bootstrap behind it."""
    method_findings: tuple[Finding, ...]
    """The checks that were made during the fit."""

    why_no_uncertainty = NO_SPREAD

    @property
    def _conditionals(self) -> Conditionals:
        return self.fitted_model.model

    @property
    def _estimated_point(self) -> Array:
        return self.fitted_model.point

    @property
    def _kappa(self) -> float:
        return self._estimated_point[-1]

    @property
    def family(self) -> Family:
        return self._conditionals.family

    @property
    def _has_counts(self) -> bool:
        return isinstance(self.family, Winsorized)

    @property
    def model_name(self) -> str:
        return "autopoisson" if self._has_counts else "autologistic"

    @property
    def title(self) -> str:
        kind = "Winsorized auto-Poisson" if self._has_counts else "autologistic"
        return f"{'Centred' if self._conditionals.centered else 'Traditional'} {kind} model"

    @property
    def converged(self) -> bool:
        return self._convergence().ok

    @property
    def independent_glm(self) -> MarginalFit:
        return self.plain_glm

    @property
    def log_pseudolikelihood(self) -> float:
        return self._conditionals.log_pseudolikelihood(self._estimated_point, self.glm.y)

    # Estimates.

    @property
    def names(self) -> list[str]:
        return list(self.design.names)

    @property
    def _to_coefficients(self) -> Array:
        """The matrix that turns a point into the coefficients."""
        return self._conditionals.to_parameters[:-1]

    @property
    def estimates(self) -> Array:
        return self._to_coefficients @ self._estimated_point

    @cached_property
    def uncertainty(self) -> Uncertainty | None:
        return coefficient_uncertainty(self.spread, self._to_coefficients)

    def replicates(self) -> Array:
        """(replicates × coefficients), with NaN where a replicate separated or failed."""
        return coefficient_replicates(self.spread, self._to_coefficients)

    @property
    def dependence(self) -> pd.Series:
        return pd.Series({"kappa": self._kappa})

    @property
    def dependence_errors(self) -> pd.Series:
        return pd.Series({"kappa": np.sqrt(require_spread(self.spread).covariance[-1, -1])})

    def dependence_limits(self, alpha: float) -> pd.DataFrame:
        require_between("alpha", alpha, 0, 1)
        kappa = require_spread(self.spread).of(self._conditionals.to_parameters[-1:])
        return pd.DataFrame(kappa.limits(alpha), ["kappa"])

    # Prediction.

    def forecast(self, newdata: Any, conditional: bool | None) -> Forecast:
        """Given the neighbours' observed responses, unless `conditional` is False.

        Without them, a row with the covariates x and the offset o has the predictor (x, 0)·b + o,
        where b is the coefficients and then κ. In the linearised model, the fitted row of the same
        area has z·b + c, of which (x₀, 0)·b + o₀ is from its own covariates and the rest from its
        neighbours. Adding that rest gives the row (x, 0) + z − (x₀, 0) and the offset o + c − o₀.
        """
        design = self.design
        new = design.new_rows(newdata)
        matrix = np.column_stack([new.matrix, np.zeros(len(new.kept))])
        offset = new.offset
        if conditional is None or conditional:
            same_area = np.arange(self.nobs) if newdata is None else self._fitted_rows(new)
            linearised = self.glm.regressors
            z = linearised.basis @ np.linalg.inv(linearised.to_coefficients)
            matrix += z[same_area]
            matrix[:, :-1] -= design.matrix[same_area]
            offset = offset + linearised.offset[same_area, 0] - design.encoder.offset[same_area]
        new = replace(new, matrix=matrix, offset=offset)
        return MarginalForecast(new, self.glm, self.margins.values)

    def _fitted_rows(self, new: NewRows) -> Indices:
        """For each new row, the number of the fitted row that is in its area."""
        kept = self.design.space.kept
        unexposed = np.isin(new.kept, new.unexposed)  # Their mean is zero wherever they are.
        areas = np.where(unexposed, kept[0], areas_of_rows(self.design, new))
        if (dropped := ~np.isin(areas, kept)).any():
            raise DataError(
                f"The fit left out {rows(new.frame.index[new.kept[dropped]])}, and so has no "
                "neighbours there. For the covariates' part alone, pass conditional=False."
            )
        return np.searchsorted(kept, areas)

    def forecast_withheld(self, rows: NewRows) -> Forecast:
        """For rows that were held out of the fit, given those of their neighbours that were not."""
        space = self.design.space
        deviations = self.design.response.y - self._conditionals.centre(self._estimated_point)
        autocovariate = space.adjacency[rows.positions][:, space.kept] @ deviations
        offset = rows.offset + self._kappa * autocovariate
        return self.forecast(replace(rows, offset=offset), conditional=False)

    @property
    def forecast_uncertainty(self) -> Uncertainty:
        return require_spread(self.spread).of(self._conditionals.to_parameters)

    def simulate(self, n: int, seed: np.random.SeedSequence) -> pd.DataFrame:
        with workers.single_blas_thread():
            draws = sample_blocks(self.fitted_model, self.nobs, n, seed)
        return pd.DataFrame(draws.astype(int), self.design.index)

    # Checks.

    def _convergence(self) -> Finding:
        if self.plain_glm.status == Status.SEPARATED and self.glm.status != Status.CONVERGED:
            return marginal.convergence(self.plain_glm, self.names)
        if self.glm.status == Status.SEPARATED:
            message = "Separation: the neighbours predict some responses perfectly."
            return Finding("separation", message, "Use sr.sglmm or sr.sgcrm.")
        if self.glm.status == Status.FAILED:
            remedy = (
                "Raise draws, or use method='pl'." if self.method == "mcml" else "Use fewer terms."
            )
            return Finding("convergence", "The maximum was not found.", remedy)
        return Finding("convergence", "The fit converged.")

    def _fit_findings(self) -> list[Finding]:
        """Whether the method did its work."""
        of_spread = spread_findings(self.spread, _FLAT_REMEDY)
        return [self._convergence(), *self.method_findings, *of_spread]

    @cached_property
    def _phases(self) -> list[Finding]:
        """Under strong dependence the model has phases, of mostly low or mostly high responses.

        The finding "drift" says that data simulated from the fit settle far from the observed
        mean, and "critical" that their means vary widely, as they do between two phases.
        """
        return list(phases(self.fitted_model, self.glm.y))

    def _model_findings(self) -> Iterator[Finding]:
        """Whether the model suits the data."""
        y = self.glm.y
        if not self.converged:
            return
        if self._has_counts:
            residual_df = self.nobs - len(self._estimated_point)
            found = marginal.dispersion(self.family, y, self.margins, residual_df, "AIC_glm")
            yield found if found.ok else replace(found, remedy="Use sr.sgcrm with 'negbinomial'.")
        yield from self._phases
        if self.method == "pl":
            yield from other_maxima(self.fitted_model, y)

    def failures(self) -> list[Finding]:
        """The failed checks that the fit warns of."""
        found = self._fit_findings()
        if self.method == "pl" and self.uncertainty is not None:
            # These intervals rest on simulated data, which must resemble the observed.
            found += [finding for finding in self._phases if finding.name == "drift"]
        return [finding for finding in found if not finding.ok]

    def findings(self) -> list[Finding]:
        remedy = "Add covariates, or use a graph with more neighbours."
        return [
            *self._fit_findings(),
            *self._model_findings(),
            *residual_dependence(self.design.space, self.standardized, remedy),
        ]

    # Reports.

    def header(self) -> Header:
        left = {
            "Graph": self.design.space.graph_description,
            "Method": _METHODS[self.method],
            "Intervals": interval_label(self.spread, _EXACT_INTERVALS.get(self.method)),
        }
        right = {"Log pseudolikelihood": f"{self.log_pseudolikelihood:.2f}"}
        if isinstance(self.family, Winsorized):
            right["Limit"] = f"{self.family.limit:,}"
        return Header(left=left, right=right)

    def notes(self) -> list[str]:
        space = self.design.space
        notes = [self.why_no_uncertainty] if self.uncertainty is None else []
        notes += spread_notes(self.spread)
        if not self._conditionals.centered:
            notes.append(
                "The coefficients apply where every neighbour is zero, and not on average."
            )
        if len(space.kept) < len(space.frame):
            notes.append("A dropped row is left out of its neighbours' sums.")
        return [*notes, *space.graph_notes]

    def glance_columns(self) -> dict[str, Any]:
        return {"method": self.method, "objective": self.log_pseudolikelihood}

    def parameter_table(self, alpha: float) -> pd.DataFrame:
        table = super().parameter_table(alpha)
        if self.uncertainty is not None:
            table["std_error"] = self.dependence_errors
            table[["conf_low", "conf_high"]] = self.dependence_limits(alpha)
        return table

    @property
    def label(self) -> str:
        return self.model_name if self._conditionals.centered else f"{self.model_name} traditional"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AutoPosteriorState(AutoState):
    """A Bayesian fit. `fitted_model` is at the draws' mean, and `spread` has their covariance."""

    method: str = "bayes"
    mixing: Mixing
    """The chains of the coefficients, and then κ."""
    priors: tuple[Prior, ...]
    """In the same order."""

    @property
    def chains(self) -> Chains:
        return Chains(mixing=self.mixing, coefficient_names=self.names, parameter_names=["kappa"])

    @property
    def named_priors(self) -> dict[str, Prior]:
        return dict(zip(self.chains.names, self.priors, strict=True))

    @cached_property
    def uncertainty(self) -> Uncertainty:
        normal = require_spread(self.spread).of(self._to_coefficients)
        draws = np.concatenate(self.mixing.draws).T[:-1]
        return Credible(estimate=normal.estimate, matrix=normal.covariance, marginals=Sample(draws))

    def dependence_limits(self, alpha: float) -> pd.DataFrame:
        require_between("alpha", alpha, 0, 1)
        limits = np.quantile(self.mixing.draws[..., -1], [alpha / 2, 1 - alpha / 2])
        return pd.DataFrame([limits], ["kappa"])

    def _convergence(self) -> Finding:
        return mixing_finding(self.mixing, self.chains.names, None)

    def header(self) -> Header:
        return super().header().extended(left={}, right=self.chains.header_line)

    def notes(self) -> list[str]:
        return [priors_note(self.named_priors, self.names), *super().notes()]

    def coefficient_table(self, alpha: float) -> pd.DataFrame:
        table = super().coefficient_table(alpha).rename(columns=POSTERIOR_COLUMNS)
        return table.join(self.chains.coefficient_diagnostics)

    def parameter_table(self, alpha: float) -> pd.DataFrame:
        table = super().parameter_table(alpha).rename(columns=POSTERIOR_COLUMNS)
        table.insert(2, "median", np.median(self.mixing.draws[..., -1]))
        return table.drop(columns="sd").join(self.chains.parameter_diagnostics)
