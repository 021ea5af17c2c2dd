"""Which of the command's options each model takes."""

import argparse
import inspect
from typing import Any

import spatreg as sr
from spatreg.errors import SpatregError


def _same(*names: str) -> dict[str, str]:
    return {name: name for name in names}


_WORK = ("seed", "n_jobs", "progress")
_SAMPLING = ("method", "draws", "chains", *_WORK)
_SIMULATING = ("method", "cov", "n_boot", *_WORK)
CALIBRATIONS = {"robust": True, "copula": "copula", "none": False}
MODELS: dict[str, tuple[dict[str, str], tuple[str, ...]]] = {
    "sgcrm": (
        {"spatial": "copula", "area": "area"},
        ("n_boot", "calibrate", "no_calibrate", *_WORK),
    ),
    "glm": ({}, ()),
    "sglmm": (_same("spatial", "area"), _SAMPLING),
    "surface": (_same("basis", "size"), _SAMPLING),
    "hurdle": (_same("zero", "spatial", "area"), _SAMPLING),
    "rsr": (_same("rank", "spatial", "area"), _SAMPLING),
    "bsf": (_same("rank", "spatial", "area"), _SAMPLING),
    "spock": (_same("spatial", "area"), _SAMPLING),
    "spatial_plus": (_same("spatial", "rank", "area"), _SAMPLING),
    "esf": ({}, ("select", "rank")),
    "copcar": ({"spatial": "copula", "area": "area"}, _SIMULATING),
    "autologistic": ({}, (*_SIMULATING, "draws", "chains")),
    "autopoisson": ({}, _SIMULATING),
}
"""The options that build the model, each with its argument's name; and those of its fit."""


def require_options(arguments: argparse.Namespace) -> None:
    """Refuse an option that the model would ignore."""
    building, fitting = MODELS[arguments.model]
    taken = {*building, *fitting, *_WORK}
    if arguments.model in ("sgcrm", "copcar", "sglmm", "hurdle"):
        taken |= {"approx", "nugget"}
    if arguments.model == "glm":  # So that one line can be run with and without the copula.
        taken |= set(MODELS["sgcrm"][1])
    if not arguments.model.startswith("auto"):
        taken |= {"link", "trials"} if arguments.model != "hurdle" else set()
    elif arguments.family not in (None, "poisson" if "poisson" in arguments.model else "binomial"):
        raise SpatregError(f"--model {arguments.model} has its own family. Leave --family out.")
    if arguments.model != "surface":
        taken |= {"graph", "snap", "ids"}
    every = {"approx", "nugget", "link", "trials", "graph", "snap", "ids"}.union(
        *(names for pair in MODELS.values() for names in pair)
    )
    for name in sorted(every - taken):
        if getattr(arguments, name) is not None:
            option, model = f"--{name.replace('_', '-')}", arguments.model
            raise SpatregError(f"{option} does not apply to --model {model}. Leave {option} out.")


def fit_model(
    arguments: argparse.Namespace, formula: str, data: Any, shared: dict[str, Any]
) -> Any:
    building, fitting = MODELS[arguments.model]
    given = {name: value for name, value in vars(arguments).items() if value is not None}
    if given.get("rank", "").isdecimal():
        given["rank"] = int(given["rank"])
    own = {argument: given[name] for name, argument in building.items() if name in given}
    settings = {name: given[name] for name in fitting if name in given}
    if settings.get("cov") == "none":
        settings["cov"] = None
    if "calibrate" in settings:
        settings["calibrate"] = CALIBRATIONS[settings["calibrate"]]
    if settings.pop("no_calibrate", False):
        settings["calibrate"] = False
    function = getattr(sr, arguments.model)
    if arguments.model.startswith("auto"):  # These have a family of their own.
        shared = {name: value for name, value in shared.items() if name != "family"}
    shared = {k: v for k, v in shared.items() if k in inspect.signature(function).parameters}
    return function(formula, data, **own, **shared).fit(**settings)
