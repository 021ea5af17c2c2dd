"""The call that built a model: its formula, data, graph and keywords."""

import inspect
import warnings
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

import spatreg as sr
from spatreg import families, priors
from spatreg.dependence.base import Structure
from spatreg.dependence.registry import STRUCTURES
from spatreg.design.design import Design
from spatreg.design.formula import PlainFormula, parse_formula
from spatreg.design.space import KnownGraph
from spatreg.errors import FormulaError, SpatregError, SpatregWarning, require_choice
from spatreg.results.base import Results
from spatreg.results.hurdle import HurdleResults
from spatreg.saving import frames
from spatreg.saving.archive import as_json

MODELS = (
    *("glm", "sgcrm", "copcar", "autologistic", "autopoisson", "esf"),
    *("sglmm", "rsr", "bsf", "spock", "spatial_plus", "surface", "hurdle"),
)
_CLASSES: dict[str, Any] = {
    **{kind.__name__: kind for kind in STRUCTURES["spatial"]},
    **{f"families.{kind.__name__}": kind for kind in families.FAMILIES.values()},
    **{f"priors.{name}": getattr(priors, name) for name in priors.__all__ if name != "Prior"},
}
_PICKLE = "A pickle can hold it, but only for this release."


def record(result: Results) -> dict[str, Any]:
    design, taken = result._design, inspect.signature(getattr(sr, result.model_name)).parameters
    designs = [design, result.presence._design] if isinstance(result, HurdleResults) else [design]
    return {
        "model": result.model_name,
        "formula": result.formula,
        "settings": {name: value for each in designs for name, value in _settings(each).items()},
        "arguments": {k: _argument(value) for k, value in design.arguments.items()},
        "data": frames.record(design.space.frame),
        "graph": _record_graph(design.space.known_graph) if "graph" in taken else None,
    }


def restore(saved: dict[str, Any]) -> Any:
    """The model, before its fit."""
    require_choice("The model", saved["model"], MODELS)
    arguments = {name: _built(value) for name, value in saved["arguments"].items()}
    if saved["graph"] is not None:
        arguments["graph"] = _restore_graph(saved["graph"])
    formula = PlainFormula(saved["formula"], saved["settings"])
    return getattr(sr, saved["model"])(formula, frames.restore(saved["data"]), **arguments)


def _settings(design: Design) -> dict[str, Any]:
    """What the formula takes from the caller's variables, if it can be read without Python."""
    formula = design.encoder.formula
    try:
        with warnings.catch_warnings(action="ignore", category=SpatregWarning):
            plain = PlainFormula(formula.text, formula.variables)
            parse_formula(plain, list(design.space.frame.columns), [], {})
        as_json(formula.variables)
    except (FormulaError, TypeError) as error:
        raise FormulaError(
            f"This fit cannot be saved, since a saved file runs no Python code: "
            f"{str(error).partition(' Outside Python')[0].rstrip('.')}. Compute that term as a "
            f"column of the data, and fit again. {_PICKLE}"
        ) from None
    return formula.variables


def _argument(value: Any) -> Any:
    value = value() if isinstance(value, type) else value
    if isinstance(value, Structure | families.Family | priors.Prior):
        name = next((name for name, kind in _CLASSES.items() if type(value) is kind), None)
        if name is None:
            raise SpatregError(
                f"This fit cannot be saved, since {type(value).__name__} is not one of spatreg's "
                f"own classes. Use one that is. {_PICKLE}"
            )
        given = {f.name: _argument(getattr(value, f.name)) for f in fields(value) if f.repr}
        return {"class": name, "arguments": given}
    if isinstance(value, dict):
        return {"entries": {key: _argument(item) for key, item in value.items()}}
    if isinstance(value, np.ndarray | pd.Index | pd.Series):
        return value.tolist()
    return value


def _built(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    if "entries" in value:
        return {key: _built(item) for key, item in value["entries"].items()}
    require_choice("A class", value["class"], _CLASSES)
    return _CLASSES[value["class"]](**value["arguments"])


def _record_graph(graph: KnownGraph) -> dict[str, Any]:
    links = None if graph.weights is None else graph.weights.tocoo()
    return {
        "source": graph.source,
        "given": graph.given,
        "notes": graph.notes,
        "areas": None if graph.labels is None else frames.record_labels(graph.labels),
        "links": None
        if links is None
        else {"size": links.shape[0], "from": links.row, "to": links.col, "weight": links.data},
    }


def _restore_graph(saved: dict[str, Any]) -> KnownGraph:
    weights, links, areas = None, saved["links"], saved["areas"]
    if links is not None:
        ends = links["from"], links["to"]
        weights = sparse.csr_array((links["weight"], ends), (links["size"],) * 2, dtype=float)
    labels = None if areas is None else frames.restore(areas).index
    return KnownGraph(saved["source"], saved["given"], weights, saved["notes"], labels)
