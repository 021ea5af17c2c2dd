"""What each kind of fit found, and the results that follow from it and its model."""

from dataclasses import asdict
from typing import Any

import numpy as np

from spatreg.design.design import Design
from spatreg.inference import workers
from spatreg.inference.auto.fits import Simulation
from spatreg.inference.bootstrap import Bootstrap
from spatreg.inference.calibration import Calibration, Nuisance
from spatreg.inference.inversion import ConfidencePath
from spatreg.inference.irls import Status
from spatreg.inference.joint.criterion import Criterion, Optimum
from spatreg.inference.joint.fit import joint_fit
from spatreg.inference.marginal import MarginalFit
from spatreg.inference.regressors import Regressors
from spatreg.inference.resampling import Resampling
from spatreg.inference.second_stage import copula_fit
from spatreg.inference.spread import Spread
from spatreg.inference.uncertainty import Percentile, Symmetric, Wald
from spatreg.linalg.arrays import Array
from spatreg.linalg.eigen import Eigenpairs
from spatreg.models.automodel import Automodel
from spatreg.models.copcar import CopCAR
from spatreg.models.esf import ESF
from spatreg.models.glm import GLM, fit_design
from spatreg.models.hurdle import Hurdle
from spatreg.models.latent import LatentFieldModel
from spatreg.models.sgcrm import SGCRM
from spatreg.results.auto import AutoPosteriorResults, AutoResults
from spatreg.results.base import Results
from spatreg.results.copcar import CopCARResults
from spatreg.results.esf import ESFResults
from spatreg.results.glm import GLMResults
from spatreg.results.hurdle import HurdleResults
from spatreg.results.latent import LatentResults
from spatreg.results.sgcrm import SGCRMResults
from spatreg.results.verdict import Finding
from spatreg.saving import latent

State = dict[str, Any]


def record(result: Results) -> State:
    return next(write(result) for _, kind, write, _ in _KINDS if isinstance(result, kind))


def restore(model: Any, state: State) -> Results:
    return next(read(model, state) for kind, _, _, read in _KINDS if isinstance(model, kind))


def _record_glm(result: Results) -> State:
    fit = result._fit
    return {
        "coordinates": fit.coordinates,
        "family": fit.margins.values,
        "covariance": fit.covariance,
        "status": int(fit.status),
        "diverging": fit.diverging,
    }


def _marginal(design: Design, matrix: Array, state: State) -> MarginalFit:
    y, coordinates = design.response.y[:, None], state["coordinates"]
    regressors = Regressors(matrix, design.encoder.offset, design.response.trials)
    margins = regressors.margins(coordinates, state["family"])
    found = state["covariance"], Status(state["status"]), state["diverging"]
    return MarginalFit(design.family.adapted(y), regressors, y, coordinates, margins, *found)


def _restore_glm(model: GLM, state: State) -> Results:
    fit = _marginal(model.design, model.design.matrix, state)
    return GLMResults(model.design, fit, Wald(fit.estimates, fit.covariance))


def _record_filter(result: ESFResults) -> State:
    return {
        "glm": _record_glm(result),
        "rule": result._rule,
        "candidates": result._n_candidates,
        "numbers": result._numbers,
        "eigenvalues": result._pairs.values,
        "vectors": result._pairs.vectors,
    }


def _restore_filter(model: ESF, state: State) -> Results:
    design, pairs = model.design, Eigenpairs(state["eigenvalues"], state["vectors"], False)
    matrix = np.hstack([design.matrix, pairs.vectors[design.space.kept]])
    selection = pairs, state["numbers"], state["rule"], state["candidates"]
    return model._results(_marginal(design, matrix, state["glm"]), fit_design(design), *selection)


def _record_two_stages(result: SGCRMResults) -> State:
    stage, resampling, calibration = result._stage, result._resampling, result._calibration
    return {
        "glm": _record_glm(result),
        "residuals": result._residual_kind,
        "working": stage.working,
        "converged": stage.converged,
        "bootstrap": resampling and asdict(resampling.sample),
        "calibrated": result.calibrated,
        "calibration_failed": resampling is not None and resampling.calibration_failed,
        "calibration": calibration and asdict(calibration.path),
    }


def _restore_two_stages(model: SGCRM, state: State) -> Results:
    fit, kind = _marginal(model.design, model.design.matrix, state["glm"]), state["residuals"]
    stage = copula_fit(model.copula, fit.standardized(kind), state["working"], state["converged"])
    resampling = None
    if state["bootstrap"]:
        path = state["calibration"]
        resampling = Resampling(
            Bootstrap(**state["bootstrap"]),
            fit.estimates,
            path and Calibration(Nuisance(fit, stage), ConfidencePath(**path)),
            state["calibrated"],
            state["calibration_failed"],
        )
    return model._results(fit, stage, resampling, kind)


def _record_spread(spread: Spread | None) -> State | None:
    if spread is None:
        return None
    return {
        "covariance": spread.covariance,
        "simulated": spread.n_simulated,
        "bootstrap": spread.sample and asdict(spread.sample),
        "symmetric": spread.intervals is Symmetric,
    }


def _spread(point: Array, state: State | None) -> Spread | None:
    if state is None:
        return None
    sample = state["bootstrap"] and Bootstrap(**state["bootstrap"])
    intervals = Symmetric if state["symmetric"] else Percentile
    return Spread(point, state["covariance"], state["simulated"], sample, intervals)


def _record_joint(result: CopCARResults) -> State:
    return {
        "method": result.method,
        "optimum": asdict(result._joint.optimum),
        "spread": _record_spread(result._spread),
        "notes": list(result._map_notes),
        "findings": [asdict(finding) for finding in result._own_findings],
    }


def _restore_joint(model: CopCAR, state: State) -> Results:
    glm, method, optimum = fit_design(model.design), state["method"], Optimum(**state["optimum"])
    objective = model._objective(glm, method, 1, workers.seed_sequence(0))  # It is not evaluated.
    fit, spread = (
        joint_fit(Criterion(objective, glm), optimum),
        _spread(optimum.point, state["spread"]),
    )
    findings = [Finding(**finding) for finding in state["findings"]]
    return model._results(fit, spread, method, state["notes"], findings)


def _record_automodel(result: AutoResults) -> State:
    state = {"method": result.method, "findings": [asdict(f) for f in result._own_findings]}
    if isinstance(result, AutoPosteriorResults):
        return state | {"draws": result._mixing.draws}
    found = {"point": result._at.point, "status": int(result._fit.status)}
    return state | found | {"spread": _record_spread(result._spread)}


def _restore_automodel(model: Automodel, state: State) -> Results:
    glm, findings = fit_design(model.design), [Finding(**finding) for finding in state["findings"]]
    if state["method"] == "bayes":
        return model._posterior(glm, state["draws"], findings)
    at, status = Simulation(*model._parts, state["point"]), Status(state["status"])
    spread = _spread(at.point, state["spread"])
    return model._results(glm, at, status, spread, state["method"], findings)


_KINDS: tuple[tuple[type, type, Any, Any], ...] = (
    (ESF, ESFResults, _record_filter, _restore_filter),
    (GLM, GLMResults, _record_glm, _restore_glm),
    (SGCRM, SGCRMResults, _record_two_stages, _restore_two_stages),
    (CopCAR, CopCARResults, _record_joint, _restore_joint),
    (Automodel, AutoResults, _record_automodel, _restore_automodel),
    (LatentFieldModel, LatentResults, latent.record_whole, latent.restore),
    (Hurdle, HurdleResults, latent.record_hurdle, latent.restore_hurdle),
)
"""A model, its results, and the functions to and from their state."""
