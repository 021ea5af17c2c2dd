"""The state of `autologistic` and `autopoisson`."""

from dataclasses import replace

import numpy as np

from spatreg.design.design import Design
from spatreg.families.winsorized import Winsorized
from spatreg.inference.auto.fits import Simulation
from spatreg.linalg.parameter import Parameter
from spatreg.models.automodel import Automodel
from spatreg.models.glm import fit_design
from spatreg.results.auto import AutoPosteriorResults, AutoResults
from spatreg.results.base import Results
from spatreg.saving import objects, sampling
from spatreg.saving.archive import Document
from spatreg.saving.calls import Call
from spatreg.saving.scales import Scales


def point_scales(design: Design) -> Scales:
    """Of the coefficients, and then κ."""
    kappa = Parameter("kappa", "identity", -np.inf, np.inf)
    return Scales(matrix=design.matrix, parameters=[kappa])


def record(result: AutoResults) -> Document:
    model = result._at.model
    state = {
        "method": result.method,
        "centered": model.centered,
        "limit": model.family.limit if isinstance(model.family, Winsorized) else None,
        "findings": sampling.record_findings(result._own_findings),
    }
    if isinstance(result, AutoPosteriorResults):
        priors = [objects.record(prior) for prior in result._priors]
        return state | {"priors": priors, "draws": result._mixing.draws}
    scales = point_scales(result._design)
    return state | {
        "estimate": scales.record(result._at.point),
        "status": sampling.STATUS_WORDS[result._fit.status],
        "uncertainty": sampling.record_spread(result._spread, scales),
    }


def restore(call: Call, state: Document) -> Results:
    design = call.design
    family = design.family if state["limit"] is None else Winsorized(limit=state["limit"])
    model = Automodel(design, family, state["centered"], None)
    glm = fit_design(design)
    findings = sampling.restore_findings(state["findings"])
    if state["method"] == "bayes":
        priors = tuple(objects.restore(prior) for prior in state["priors"])
        return replace(model._posterior(glm, state["draws"], findings), _priors=priors)
    scales = point_scales(design)
    point = scales.restore(state["estimate"])
    return model._results(
        glm=glm,
        at=Simulation(*model._parts, point),
        status=sampling.STATUSES[state["status"]],
        spread=sampling.restore_spread(state["uncertainty"], point, scales),
        method=state["method"],
        findings=findings,
    )
