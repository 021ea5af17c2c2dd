"""An empirical variogram and its curve."""

import numpy as np
from matplotlib.axes import Axes

from spatreg.diagnostics.variogram import Variogram
from spatreg.plots.style import BLUE, RED, axes, literal, open_frame


def plot_variogram(variogram: Variogram, ax: Axes | None) -> Axes:
    ax, table = axes(ax, 6.5, 4.2), variogram.table
    sizes = 8 + 70 * table["pairs"] / table["pairs"].max()
    ax.scatter(
        table["distance"], table["semivariance"], sizes, BLUE, label="Observed, sized by pairs"
    )
    distances = np.linspace(0, 1.04 * table["distance"].max(), 300)
    title = variogram.structure.title
    ax.plot(
        distances,
        variogram.curve(distances),
        color=RED,
        label=f"{title[0].upper()}{title[1:]}, {variogram.source}",
    )
    ax.set(xlim=(0, distances[-1]), ylim=(0, 1.05 * ax.get_ylim()[1]), ylabel="Semivariance")
    ax.set(
        xlabel=f"Distance ({variogram.unit})", title=literal(f"Variogram of {variogram.quantity}")
    )
    ax.legend(frameon=False, loc="lower right")
    open_frame(ax)
    return ax
