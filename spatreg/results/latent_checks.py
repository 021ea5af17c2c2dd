"""The checks of a fit with a latent field."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from spatreg.dependence.field import Field
from spatreg.dependence.solver import extent_of
from spatreg.design.design import Design
from spatreg.design.field import BoundField
from spatreg.errors import listing
from spatreg.families.base import Margins
from spatreg.inference.irls import Status
from spatreg.inference.kriging.fits import KrigedMaximum
from spatreg.inference.kriging.posterior import Kriged
from spatreg.inference.latent.approximate import Approximate
from spatreg.inference.latent.likelihood import Maximum
from spatreg.inference.latent.observations import Observations
from spatreg.inference.latent.posterior import Posterior
from spatreg.inference.marginal import MarginalFit, fit_marginal
from spatreg.inference.mixing import Mixing
from spatreg.inference.regressors import Regressors
from spatreg.inference.uncertainty import Uncertainty
from spatreg.linalg.arrays import Array
from spatreg.priors import Normal
from spatreg.results import checks
from spatreg.results.verdict import Finding

_MOST_RHAT, _LEAST_ESS = 1.01, 400


def separation(glm: MarginalFit, names: list[str], chosen: frozenset[str]) -> Iterator[Finding]:
    """Coefficients that the data do not bound, which is no fault if each has a `chosen` prior."""
    if glm.status != Status.SEPARATED:
        return
    diverging = [name for name, bad in zip(names, glm.diverging, strict=True) if bad]
    if chosen.issuperset(diverging):
        message = f"The data do not bound {listing(diverging)} on one side; only the prior does."
        yield Finding("separation", message, noted=True)
        return
    finding = checks.convergence(glm, names)
    remedy = f"{finding.remedy} Or give each a prior, such as sr.priors.Normal(0, 2)."
    yield replace(finding, remedy=remedy)


def plane_separation(design: Design, bound: BoundField) -> Iterator[Finding]:
    """Separation by a spline's plane, which nothing penalises."""
    field, response = bound.field, design.response
    if not (isinstance(field, Field) and len(field.flat) and design.family.discrete):
        return
    plane = field.loading[:, field.flat][bound.sites[design.space.kept]]
    regressors = Regressors(
        np.hstack([design.matrix, plane]), design.encoder.offset, response.trials
    )
    if fit_marginal(design.family, regressors, response.y).status == Status.SEPARATED:
        message = "Separation: a straight line parts the responses, so the surface is unbounded."
        yield Finding("separation", message, "Use basis='spectral' or 'mrf' with method='laplace'.")


def looseness(model: Observations) -> Iterator[Finding]:
    """Of an approximate fit."""
    if getattr(model, "looseness", 0) > 1:
        message = "The data inform more of the waves than the approximation can treat together."
        yield Finding("laplace", message, "Use method='mcmc', a smaller size, or sr.sglmm.")


def criteria_finding(variances: Array, p_dic: float) -> Iterator[Finding]:
    """Whether the field follows single rows so closely that DIC and WAIC break down."""
    if p_dic < 0 or variances.mean() > 0.4:
        message = (
            "The field can follow single responses closely, so DIC and WAIC are unreliable. "
            "Compare models by LOO."
        )
        yield Finding("criteria", message, noted=True)


def loo_finding(loo: float, glm: MarginalFit) -> Iterator[Finding]:
    """A field can vanish, so LOO should not be far above the criterion of the GLM within it."""
    if not loo < glm.aic + len(glm.y) + 10:
        message = (
            f"LOO is far above the GLM's AIC of {glm.aic:.1f}. Either the field harms prediction, "
            "or it is so variable that LOO's approximation fails."
        )
        yield Finding("loo", message, "Compare models by sr.cross_validate.")


def fit_findings(
    design: Design,
    glm: MarginalFit,
    posterior: Posterior,
    at: Margins,
    residuals: Array,
    zeros: Array | None,
) -> Iterator[Finding]:
    """Whether the model suits the data. `zeros` is each count's chance of being zero."""
    model = posterior.model
    if checks.can_be_overdispersed(glm):
        freedom = len(glm.y) - posterior.leverage.sum()
        yield checks.dispersion(glm.family, glm.y, at, freedom, "LOO")
    if zeros is not None:
        yield checks.zeros(glm.y, zeros, "Try family='negbinomial', or sr.sgcrm with 'zinb'.")
    remedy = "Try another field, or leave its parameters free."
    yield from checks.residual_dependence(design.space, residuals, None, remedy)
    noise = glm.family.dispersion()
    alone = np.bincount(model.sites).max() == 1
    if noise and alone and model.field.independent_part and glm.family.name == "gaussian":
        yield Finding(
            "identification",
            "With one row an area, the data cannot tell the field's independent part from the "
            "residual scale. Their split, and so the smoothing, is arbitrary.",
            "Use spatial='icar', whose independent part is the residual.",
        )


def mixing_finding(mixing: Mixing, names: list[str], goals: Array | None) -> Finding:
    """Whether the chains agree, are long enough, and reached the standard errors asked for."""
    if not names:
        return Finding("mixing", "There is no parameter whose chains could be compared.")
    figures = (
        f"(R-hat up to {mixing.rhat.max():.3f}, effective sample size from {mixing.ess.min():.0f})"
    )
    poor = ~((mixing.rhat <= _MOST_RHAT) & (mixing.ess >= _LEAST_ESS))
    if poor.any():
        message = f"The chains have not converged for {listing(np.array(names)[poor])} {figures}."
        remedy = f"Raise draws until R-hat is at most {_MOST_RHAT} and that size {_LEAST_ESS}."
        return Finding("mixing", message, remedy)
    if goals is not None and (short := ~(mixing.mcse <= goals)).any():
        message = (
            f"The Monte Carlo error of {listing(np.array(names)[short])} is above target_mcse."
        )
        return Finding("mixing", message, "Raise max_draws, or ask for less.")
    return Finding("mixing", f"The chains agree {figures}.")


def laplace_finding(posterior: Approximate | Kriged, corrected: bool) -> Finding:
    """Whether the terms that the approximation leaves out are likely to matter.

    A likelihood fit leaves out the second-order correction. A `corrected` one leaves out the next
    term, which is smaller by a few times the strain.
    """
    move, strain = posterior.moves.max(initial=0), posterior.strain
    if strain < 0.05 and (move * strain < 0.015 if corrected else move < 0.5):
        return Finding("laplace", "The Laplace approximation is adequate.")
    evidence = f"its variances are off by about {strain:.0%}"
    if move > 0.25:
        name = posterior.model.hyper.names[posterior.moves.argmax()]
        verb = "moves" if corrected else "would move"
        evidence = f"its correction {verb} {name} by {move:.1f} standard deviations"
    return Finding(
        "laplace",
        f"The Laplace approximation is doubtful ({evidence}), as happens with binary data and "
        "very small counts.",
        "Use method='mcmc'.",
    )


def likelihood_findings(maximum: Maximum | KrigedMaximum) -> Iterator[Finding]:
    """The approximation, and estimates that the likelihood does not bound."""
    if maximum.method != "gcv":
        yield laplace_finding(maximum, corrected=False)
    elif maximum.leverage.mean() > 0.7:
        message = "GCV has chosen a surface that nearly interpolates the responses."
        yield Finding("interpolation", message, "Use method='reml', or a smaller size.")
    hyper = maximum.model.hyper
    values = hyper.values(maximum.peak.point)
    for name, error in zip(hyper.names, maximum.errors, strict=True):
        if (
            error >= 10
            and name == "variance"
            and maximum.plug_in
            and values[name] < 1e-3 * np.exp(hyper.start[0])
        ):
            yield Finding("boundary", "The surface is as smooth as its basis allows.", noted=True)
        elif error >= 10:
            yield Finding(
                "boundary",
                f"The likelihood is flat in {name}, which is on its boundary or not determined "
                f"({values[name]:.6g}).",
                "Use a model without that part, or method='laplace', whose priors bound it.",
            )


def long_range(design: Design, values: Any, fixed: list[str]) -> Iterator[Finding]:
    if "effective_range" in values and "range" not in fixed:
        yield from checks.beyond_map(
            values["effective_range"], extent_of(design.space.locations.points)
        )


def vague_priors(
    priors: dict[str, Normal], defaults: list[bool], uncertainty: Uncertainty
) -> Iterator[Finding]:
    """Whether a coefficient's default prior, which is meant to say nothing, moves it."""
    sds = np.array([prior.sd for prior in priors.values()])
    errors = np.sqrt(uncertainty.covariance.diagonal())
    moved = np.array(defaults, bool) & (
        (errors > 0.2 * sds) | (np.abs(uncertainty.estimate) * errors > 0.05 * sds**2)
    )
    if moved.any():
        terms = listing(np.array(list(priors))[moved])
        yield Finding(
            "prior",
            f"The default prior shrinks the coefficient of {terms}, whose scale is very large.",
            "Rescale or centre the covariate, or give a wider prior with priors=.",
        )


def long_tails(means: dict[str, float], medians: dict[str, float]) -> Iterator[Finding]:
    if long := [name for name, mean in means.items() if mean > 2 * medians[name] > 2e-300]:
        message = (
            f"The posterior of {listing(long)} has a long tail, which the prior shapes. Read the "
            "median rather than the mean."
        )
        yield Finding("long_tail", message, noted=True)
