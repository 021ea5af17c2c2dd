"""What the fit of a latent field found: a maximum, a lattice of θ with its moments, or chains."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from spatreg.inference.kriging.fits import KrigedChains, KrigedLattice, KrigedMaximum
from spatreg.inference.kriging.model import Given, KrigingModel
from spatreg.inference.latent.expansion import Moments
from spatreg.inference.latent.laplace import Laplace, Nodes
from spatreg.inference.latent.lattice import Axes, Lattice
from spatreg.inference.latent.likelihood import Maximum
from spatreg.inference.latent.mcmc import Sampled
from spatreg.inference.latent.model import Covariance, LatentModel
from spatreg.inference.latent.penalised import Penalised
from spatreg.inference.latent.search import Peak
from spatreg.inference.latent.summaries import Components
from spatreg.inference.latent.trace import Record
from spatreg.linalg.arrays import Array
from spatreg.saving.archive import Document
from spatreg.saving.scales import Scales

_ROWS = {
    "log_density_moments": "pointwise",
    "loo_scores": "left_out",
    "leverages": "leverage",
    "residual_variances": "room",
}
"""The file's name for each figure by row, and the engine's."""


@dataclass(frozen=True)
class FitScales:
    """Of the coefficients, and of the estimated parameters θ."""

    coefficients: Scales
    parameters: Scales


def record_maximum(maximum: Maximum | KrigedMaximum, scales: FitScales) -> Document:
    peak = maximum.peak
    saved = {
        "parameters": scales.parameters.record(peak.point),
        "log_objective": peak.value,
        "working_curvature": peak.curvature,
        "converged": peak.converged,
    }
    if isinstance(maximum, KrigedMaximum):
        return saved | {"jacobian": maximum.slopes}
    return saved | {
        "mode": _record_mode(maximum.x, maximum.model, scales),
        "penalised": isinstance(maximum, Penalised),
    }


def restore_maximum(
    saved: Document, engine: LatentModel | KrigingModel, scales: FitScales, method: str
) -> Maximum | KrigedMaximum:
    peak = Peak(
        point=scales.parameters.restore(saved["parameters"]),
        value=saved["log_objective"],
        curvature=saved["working_curvature"],
        converged=saved["converged"],
    )
    if isinstance(engine, KrigingModel):
        return KrigedMaximum(engine, peak, method, saved["jacobian"])
    kind = Penalised if saved["penalised"] else Maximum
    return kind(engine, peak, method, _restore_mode(saved["mode"], scales))


def _record_mode(x: Array, engine: LatentModel, scales: FitScales) -> Document:
    return {
        "latent": x[: engine.n_latent],
        "coefficients": scales.coefficients.record(x[engine.n_latent :]),
    }


def _restore_mode(saved: Document, scales: FitScales) -> Array:
    return np.concatenate([saved["latent"], scales.coefficients.restore(saved["coefficients"])])


def _record_rows(rows: dict[str, Array]) -> Document:
    return {name: rows[internal] for name, internal in _ROWS.items()}


def _restore_rows(saved: Document) -> dict[str, Array]:
    return {internal: saved[name] for name, internal in _ROWS.items()}


def record_chains(sampled: Sampled | KrigedChains, scales: FitScales) -> Document:
    record = sampled.record
    guide = sampled.guide if isinstance(sampled, Sampled) else None
    return {
        "coefficients": scales.coefficients.record(record.coordinates),
        "parameters": scales.parameters.record(record.working),
        "field": record.states,
        "field_thinning": record.thinning,
        "block_updates": record.blocks,
        "rows": None if guide is None else _record_rows(guide),
    }


def restore_chains(saved: Document, engine: Any, scales: FitScales) -> Sampled | KrigedChains:
    record = Record(
        coordinates=scales.coefficients.restore(saved["coefficients"]),
        working=scales.parameters.restore(saved["parameters"]),
        states=saved["field"],
        thinning=saved["field_thinning"],
        blocks=saved["block_updates"],
    )
    if isinstance(engine, KrigingModel):
        return KrigedChains(engine, record)
    return Sampled(engine, record, None if saved["rows"] is None else _restore_rows(saved["rows"]))


def record_lattice(posterior: Laplace | KrigedLattice, scales: FitScales) -> Document:
    lattice = posterior.lattice
    saved = {
        "working_centre": lattice.axes.centre,
        "working_steps": lattice.axes.steps,
        "stretch": lattice.axes.stretch,
        "sheared": lattice.axes.sheared,
        "depth": lattice.axes.depth,
        "positions": lattice.nodes,
        "log_masses": lattice.log_masses,
        "complete": lattice.complete,
    }
    if isinstance(posterior, KrigedLattice):
        givens = posterior.givens
        nodes = {
            "parameters": scales.parameters.record(posterior.working),
            "coefficients": scales.coefficients.record(np.array([given.mean for given in givens])),
            "working_covariances": np.array([given.covariance for given in givens]),
            "log_evidences": np.array([given.log_evidence for given in givens]),
        }
        return saved | {"nodes": nodes}
    nodes = {
        "means": posterior.nodes.means,
        "covariances": posterior.nodes.covariances,
        "third_cumulants": posterior.nodes.thirds,
        "corrections": posterior.nodes.corrections,
        "variance_changes": posterior.nodes.strains,
    }
    return saved | {
        "nodes": nodes,
        "mixture": _record_mixture(posterior.components, scales),
        "rows": _record_rows(posterior.rows),
        "mode": _record_mode(posterior.start, posterior.model, scales),
    }


def restore_lattice(
    saved: Document, engine: LatentModel | KrigingModel, scales: FitScales
) -> Laplace | KrigedLattice:
    axes = Axes(
        centre=saved["working_centre"],
        steps=saved["working_steps"],
        sheared=saved["sheared"],
        depth=saved["depth"],
        stretch=saved["stretch"],
    )
    lattice = Lattice(
        axes=axes,
        nodes=saved["positions"],
        log_masses=saved["log_masses"],
        complete=saved["complete"],
    )
    by_node = saved["nodes"]
    if isinstance(engine, KrigingModel):
        means = scales.coefficients.restore(by_node["coefficients"])
        each = zip(means, by_node["working_covariances"], by_node["log_evidences"], strict=True)
        givens = [Given(mean, covariance, evidence) for mean, covariance, evidence in each]
        working = scales.parameters.restore(by_node["parameters"])
        return KrigedLattice(engine, lattice, working, givens)
    nodes = Nodes(
        means=by_node["means"],
        covariances=by_node["covariances"],
        thirds=by_node["third_cumulants"],
        corrections=by_node["corrections"],
        strains=by_node["variance_changes"],
    )
    return Laplace(
        lattice,
        nodes,
        engine,
        _restore_mixture(saved["mixture"], scales),
        _restore_rows(saved["rows"]),
        _restore_mode(saved["mode"], scales),
    )


def _record_mixture(components: Components, scales: FitScales) -> Document:
    """Every array has one row a part of the mixture."""
    parts = components.parts
    return {
        "weights": components.weights,
        "family_parameters": components.own.T,
        "coefficients": scales.coefficients.record(np.array([part.coordinates for part in parts])),
        "working_covariances": np.array([part.covariance.coordinates for part in parts]),
        "coefficient_third_cumulants": np.array([part.coefficient_thirds for part in parts]),
        "effects": np.array([part.effects for part in parts]),
        "effect_variances": np.array([part.covariance.effects for part in parts]),
        "working_cross_covariances": np.array([part.covariance.cross for part in parts]),
        "site_third_cumulants": np.array([part.thirds for part in parts]),
    }


def _restore_mixture(saved: Document, scales: FitScales) -> Components:
    parts = [
        Moments(
            effects=saved["effects"][k],
            coordinates=coordinates,
            covariance=Covariance(
                effects=saved["effect_variances"][k],
                cross=saved["working_cross_covariances"][k],
                coordinates=saved["working_covariances"][k],
            ),
            thirds=saved["site_third_cumulants"][k],
            coefficient_thirds=saved["coefficient_third_cumulants"][k],
        )
        for k, coordinates in enumerate(scales.coefficients.restore(saved["coefficients"]))
    ]
    return Components(weights=saved["weights"], parts=parts, own=saved["family_parameters"].T)
