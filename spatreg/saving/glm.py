"""The state of `glm` and `esf`, and of a first stage."""

import numpy as np

from spatreg.design.design import Design
from spatreg.inference.marginal import MarginalFit
from spatreg.inference.regressors import Regressors
from spatreg.inference.uncertainty import Wald
from spatreg.linalg.arrays import Array
from spatreg.linalg.eigen import Eigenpairs
from spatreg.models.esf import ESF
from spatreg.models.glm import fit_design
from spatreg.results.base import Results
from spatreg.results.esf import ESFResults
from spatreg.results.glm import GLMResults
from spatreg.saving.archive import Document
from spatreg.saving.calls import Call
from spatreg.saving.sampling import STATUS_WORDS, STATUSES
from spatreg.saving.scales import Scales


def record_marginal(fit: MarginalFit, matrix: Array) -> Document:
    return {
        "coefficients": Scales(matrix=matrix).record(fit.coordinates[:, 0]),
        "family_parameters": fit.margins.values[:, 0],
        "covariance": fit.covariance,
        "status": STATUS_WORDS[fit.status],
        "diverging": fit.diverging,
    }


def restore_marginal(saved: Document, design: Design, matrix: Array) -> MarginalFit:
    y = design.response.y[:, None]
    coordinates = Scales(matrix=matrix).restore(saved["coefficients"])[:, None]
    regressors = Regressors(matrix, design.encoder.offset, design.response.trials)
    return MarginalFit(
        family=design.family.adapted(y),
        regressors=regressors,
        y=y,
        coordinates=coordinates,
        margins=regressors.margins(coordinates, saved["family_parameters"][:, None]),
        covariance=saved["covariance"],
        status=STATUSES[saved["status"]],
        diverging=saved["diverging"],
    )


def record(result: GLMResults) -> Document:
    return {"glm": record_marginal(result._fit, result._design.matrix)}


def restore(call: Call, state: Document) -> Results:
    fit = restore_marginal(state["glm"], call.design, call.design.matrix)
    return GLMResults(call.design, fit, Wald(fit.estimates, fit.covariance))


def filtered_matrix(design: Design, vectors: Array) -> Array:
    """The covariates, and then the filter's vectors at the fitted rows."""
    return np.hstack([design.matrix, vectors[design.space.kept]])


def record_filter(result: ESFResults) -> Document:
    pairs = result._pairs
    return {
        "glm": record_marginal(result._fit, filtered_matrix(result._design, pairs.vectors)),
        "rule": result._rule,
        "n_candidates": result._n_candidates,
        "numbers": result._numbers,
        "eigenvalues": pairs.values,
        "vectors": pairs.vectors,
    }


def restore_filter(call: Call, state: Document) -> Results:
    design = call.design
    pairs = Eigenpairs(state["eigenvalues"], state["vectors"], False)
    fit = restore_marginal(state["glm"], design, filtered_matrix(design, pairs.vectors))
    return ESF(design)._results(
        fit, fit_design(design), pairs, state["numbers"], state["rule"], state["n_candidates"]
    )
