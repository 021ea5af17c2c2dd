"""Maps of a latent field and of the risks that follow from it."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from spatreg.plots.maps import draw_map, on_areas, per_offset
from spatreg.results.base import Results
from spatreg.results.latent import LatentResults

FIELD_QUANTITIES = ("risk", "exceedance", "spatial_effect")


def plot_field(
    result: LatentResults,
    what: str,
    ax: Axes | None,
    threshold: float | None,
    style: dict[str, Any],
) -> Axes:
    design, areas = result._design, result._design.space.areas
    if what == "spatial_effect":
        return plot_effect(result, result.spatial_effect, ax, style)
    name = design.response.name
    if result.family.name == "binomial":
        name = f"probability of {name}"
    elif result.family.link == "log" and design.encoder.formula.offsets:
        name += per_offset(design)
    if what == "risk":
        values, title = result._risk.mean(), f"Smoothed {name}"
    else:
        threshold = _overall(result) if threshold is None else threshold
        values = result.exceedance(threshold).to_numpy()
        title = f"Probability that the true {name} exceeds {threshold:.3g}"
        own = {} if {"scheme", "norm"} & style.keys() else {"vmin": 0, "vmax": 1}
        style = {"cmap": "RdBu_r", **own, **style}
    return draw_map(areas, *on_areas(design, result._rows, values, title), ax, style)


def plot_effect(result: Results, effect: pd.Series, ax: Axes | None, style: dict[str, Any]) -> Axes:
    link = result.family.link
    title = "Spatial effect" + f", on the {link} scale" * (link != "identity")
    return draw_map(result._design.space.areas, effect.to_numpy(), title, ax, style, diverging=True)


def _overall(result: LatentResults) -> float:
    """The observed risk of the whole map."""
    response, offset = result._design.response, result._design.encoder.offset
    if result.family.link == "identity":
        return float(np.mean(response.y - offset))
    sizes = np.exp(offset) if result.family.link == "log" else response.trials
    return float(response.y.sum() / sizes.sum())
