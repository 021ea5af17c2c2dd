"""Maps of a latent field and of the risks that follow from it."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import FormatStrFormatter, NullLocator

from spatreg.design.space import Space
from spatreg.errors import SpatregError, require_between, require_choice
from spatreg.families.binomial import Successes
from spatreg.plots.maps import draw_map, map_axes, on_areas, per_offset
from spatreg.plots.style import literal
from spatreg.results.base import Results
from spatreg.results.risks import RiskResults


def _risk_name(result: RiskResults) -> str:
    design = result._design
    if isinstance(result.family, Successes):
        return f"probability of {design.response.name}"
    rate = result.family.link == "log" and design.encoder.formula.offsets
    return design.response.name + (per_offset(design) if rate else "")


def _exceeding(result: RiskResults, threshold: float, style: dict[str, Any]) -> tuple[str, Any]:
    own = {} if {"scheme", "norm"} & style.keys() else {"vmin": 0, "vmax": 1}
    title = f"Chance that the true {_risk_name(result)} exceeds {threshold:.3g}"
    return title, {"cmap": "RdBu_r", **own, **style}


def plot_field(
    result: RiskResults,
    what: str,
    ax: Axes | None,
    threshold: float | None,
    style: dict[str, Any],
) -> Axes:
    design, areas = result._design, result._design.space.areas
    if what == "spatial_effect":
        return plot_effect(result, result.spatial_effect, ax, style)
    if what == "risk":
        values, title = result._fitted.risks().mean(), f"Smoothed {_risk_name(result)}"
    else:
        values = result.exceedance(threshold := result._threshold(threshold)).to_numpy()
        title, style = _exceeding(result, threshold, style)
    return draw_map(areas, *on_areas(design, result._rows, values, title), ax, style)


def plot_effect(result: Results, effect: pd.Series, ax: Axes | None, style: dict[str, Any]) -> Axes:
    link = result.family.link
    title = "Spatial effect" + f", on the {link} scale" * (link != "identity")
    return draw_map(result._design.space.areas, effect.to_numpy(), title, ax, style, diverging=True)


def plot_surface(
    result: RiskResults,
    what: str,
    ax: Axes | None,
    grid: Any,
    threshold: float | None,
    alpha: float,
    style: dict[str, Any],
) -> Axes:
    require_between("alpha", alpha, 0, 1)
    name, space, limit = _risk_name(result), result._design.space, f"{100 - 100 * alpha:g}% limit"
    titles = {
        **dict.fromkeys(("mean", "median"), f"Smoothed {name}"),
        "sd": f"Standard deviation of the smoothed {name}",
        "conf_low": f"Lower {limit} of the {name}",
        "conf_high": f"Upper {limit} of the {name}",
        "exceedance": "",
    }
    if result.family.link in ("log", "logit"):
        ratio = f"Relative risk of {result._design.response.name}"
        ends = {"": "", "_conf_low": f": lower {limit}", "_conf_high": f": upper {limit}"}
        titles |= {f"relative_risk{end}": ratio + words for end, words in ends.items()}
    require_choice("what", what, titles)
    if threshold is not None and what != "exceedance":
        raise SpatregError("threshold= belongs to plot_surface('exceedance'). Leave it out.")
    table, title = result.surface(grid, threshold=threshold, alpha=alpha), titles[what]
    values = table[what].to_numpy()
    if what == "exceedance":
        title, style = _exceeding(result, result._threshold(threshold), style)
    elif what.startswith("relative") and not {"norm", "vmin", "vmax"} & style.keys():
        reach = max(np.nanmax(np.abs(np.log(values))), np.log(1.25))
        style = {"cmap": "RdBu_r", "norm": LogNorm(np.exp(-reach), np.exp(reach)), **style}
    if (raster := result._raster(grid)) is None:
        points = Space(table, np.arange(len(table)), None, space.coords, None)
        return draw_map(points, values, title, ax, {"marker": "s", "linewidth": 0, **style})

    ax, (x, y) = map_axes(ax, space), raster.edges
    mesh = ax.pcolormesh(x, y, values.reshape(len(y) - 1, -1), rasterized=True, **style)
    bar = ax.figure.colorbar(mesh, cax=ax.inset_axes((1.02, 0.1, 0.025, 0.8)))
    if isinstance(mesh.norm, LogNorm):
        spaced = mesh.norm.inverse(np.linspace(0.05, 0.95, 5))
        bar.set_ticks([float(f"{tick:.2g}") for tick in spaced])
        bar.ax.yaxis.set(major_formatter=FormatStrFormatter("%g"), minor_locator=NullLocator())
    xy, response = raster.xy, result._design.response
    if len(xy) <= 5000:
        binary = result.family.name == "binomial" and response.trials.max() == 1
        size = np.clip(1500 / len(xy), 0.4, 6) * (1 + 5 * response.y * binary)
        ax.scatter(xy[:, 0], xy[:, 1], s=size, color="black", linewidths=0, alpha=0.7)
    latitude = np.radians(y.mean()) if space.locations.geographic else 0
    ax.set(aspect=1 / np.cos(latitude), xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
    ax.set_title(literal(title + "\nwith the covariates at their means" * raster.averaged))
    return ax
