"""Spatial regression from a shapefile and a formula.

>>> import spatreg as sr
>>> counties = sr.datasets.load("nc_sids").data
>>> formula = "SID74 ~ I(NWBIR74 / BIR74) + offset(log(BIR74))"
>>> result = sr.sgcrm(formula, counties, family="negbinomial").fit(seed=1)
>>> list(result.dependence.index)
['rho']
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from spatreg.errors import (
    CoalescenceError,
    ConvergenceWarning,
    DataError,
    DatasetError,
    FormulaError,
    GraphError,
    InputWarning,
    NotAvailableError,
    SizeError,
    SlowFitWarning,
    SpatregError,
    SpatregWarning,
)
from spatreg.version import __version__ as __version__

if TYPE_CHECKING:
    from spatreg import datasets, families, graphs, priors, studies
    from spatreg.dependence.areal import CAR, SAR, Leroux
    from spatreg.dependence.intrinsic import BYM, BYM2, ICAR
    from spatreg.dependence.kernels import (
        Exponential,
        Matern,
        PoweredExponential,
        Spherical,
        SquaredExponential,
    )
    from spatreg.dependence.unstructured import IID
    from spatreg.design.standardisation import expected_counts
    from spatreg.diagnostics.compare import compare, plot_forest
    from spatreg.diagnostics.confounding import confounding_test
    from spatreg.diagnostics.cross_validation import cross_validate
    from spatreg.diagnostics.likelihood_ratio import lr_test
    from spatreg.diagnostics.moran import moran_test
    from spatreg.diagnostics.side_by_side import table
    from spatreg.diagnostics.variogram import variogram
    from spatreg.io.files import read
    from spatreg.models.autologistic import autologistic, autopoisson
    from spatreg.models.bsf import bsf
    from spatreg.models.copcar import copcar
    from spatreg.models.esf import esf
    from spatreg.models.glm import glm
    from spatreg.models.hurdle import hurdle
    from spatreg.models.rsr import rsr
    from spatreg.models.sgcrm import sgcrm
    from spatreg.models.sglmm import sglmm
    from spatreg.models.simulate import simulate
    from spatreg.models.spatial_plus import spatial_plus
    from spatreg.models.spock import spock
    from spatreg.models.surface import surface
    from spatreg.results.base import Results
    from spatreg.saving import load

__all__ = [
    "BYM",
    "BYM2",
    "CAR",
    "ICAR",
    "IID",
    "SAR",
    "CoalescenceError",
    "ConvergenceWarning",
    "DataError",
    "DatasetError",
    "Exponential",
    "FormulaError",
    "GraphError",
    "InputWarning",
    "Leroux",
    "Matern",
    "NotAvailableError",
    "PoweredExponential",
    "Results",
    "SizeError",
    "SlowFitWarning",
    "SpatregError",
    "SpatregWarning",
    "Spherical",
    "SquaredExponential",
    "autologistic",
    "autopoisson",
    "bsf",
    "compare",
    "confounding_test",
    "copcar",
    "cross_validate",
    "datasets",
    "esf",
    "expected_counts",
    "families",
    "glm",
    "graphs",
    "hurdle",
    "load",
    "lr_test",
    "moran_test",
    "plot_forest",
    "priors",
    "read",
    "rsr",
    "sgcrm",
    "sglmm",
    "simulate",
    "spatial_plus",
    "spock",
    "studies",
    "surface",
    "table",
    "variogram",
]

# Loaded on first use, so that importing the package imports none of its dependencies.
_SUBMODULES = ("datasets", "families", "graphs", "priors", "studies")
_HOMES = {
    "dependence.areal": ("CAR", "Leroux", "SAR"),
    "dependence.intrinsic": ("BYM", "BYM2", "ICAR"),
    "dependence.kernels": (
        "Exponential",
        "Matern",
        "PoweredExponential",
        "Spherical",
        "SquaredExponential",
    ),
    "dependence.unstructured": ("IID",),
    "io.files": ("read",),
    "design.standardisation": ("expected_counts",),
    "diagnostics.compare": ("compare", "plot_forest"),
    "diagnostics.confounding": ("confounding_test",),
    "diagnostics.likelihood_ratio": ("lr_test",),
    "diagnostics.side_by_side": ("table",),
    "diagnostics.moran": ("moran_test",),
    "diagnostics.cross_validation": ("cross_validate",),
    "diagnostics.variogram": ("variogram",),
    "models.autologistic": ("autologistic", "autopoisson"),
    "models.bsf": ("bsf",),
    "models.copcar": ("copcar",),
    "models.esf": ("esf",),
    "models.glm": ("glm",),
    "models.hurdle": ("hurdle",),
    "models.rsr": ("rsr",),
    "models.sgcrm": ("sgcrm",),
    "models.sglmm": ("sglmm",),
    "models.simulate": ("simulate",),
    "models.spatial_plus": ("spatial_plus",),
    "models.spock": ("spock",),
    "models.surface": ("surface",),
    "results.base": ("Results",),
    "saving": ("load",),
}


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f"spatreg.{name}")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"spatreg.{module}"), name)
    raise AttributeError(f"module 'spatreg' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
