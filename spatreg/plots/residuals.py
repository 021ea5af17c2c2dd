"""Residual diagnostics."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import special

from spatreg.errors import SpatregError
from spatreg.inference.moran import MoranSample
from spatreg.inference.workers import Seed
from spatreg.plots.style import BLUE, GREY, RED, figure, open_frame
from spatreg.results.base import Results


def plot_diagnostics(result: Results, fig: Figure | None, seed: Seed) -> Figure:
    fig = figure(fig, 9, 7)
    (normal, against_fit), (agreement, neighbours) = fig.subplots(2, 2)
    residuals = result.resid_quantile(seed).dropna().to_numpy()
    fitted = result.family.mean(result._margins)[:, 0]
    response = result._design.response
    dots = {"s": np.clip(3000 / len(fitted), 1, 16), "color": BLUE, "alpha": 0.6, "linewidths": 0}

    expected = special.ndtri((np.arange(len(residuals)) + 0.5) / len(residuals))
    normal.scatter(expected, np.sort(residuals), **dots)
    normal.axline((0, 0), slope=1, color=GREY, linewidth=1)
    normal.set(title="Is the family right?", xlabel="Normal quantile", ylabel="Quantile residual")

    means, name = result._expected()
    against_fit.scatter(means, residuals, **dots)
    against_fit.axhline(0, color=GREY, linewidth=1)
    against_fit.set(title="Is the mean right?", xlabel=name, ylabel="Quantile residual")

    agreement.scatter(fitted, response.y / response.trials, **dots)
    ends = [fitted.min(), fitted.max()]
    agreement.plot(ends, ends, color=GREY, linewidth=1)
    agreement.set(title="How close is the fit?", xlabel="Fitted value", ylabel="Observed")
    if fitted.min() > 0 and fitted.max() > 50 * fitted.min() and result.family.link == "log":
        against_fit.set_xscale("log")
        agreement.set_xscale("log")
        agreement.set_yscale("symlog", linthresh=max(fitted.min(), result.family.discrete))
        agreement.lines[0].set_data(2 * [np.geomspace(ends[0], ends[1], 100)])
        agreement.set_ylim(bottom=-0.2 * result.family.discrete)

    _moran_scatter(result, neighbours, dots)
    for ax in (normal, against_fit, agreement, neighbours):
        open_frame(ax)
    return fig


def _moran_scatter(result: Results, ax: Axes, dots: dict) -> None:
    try:
        weights = result._design.space.areas.neighbours
    except SpatregError:
        ax.text(0.5, 0.5, "No neighbours to compare", ha="center", transform=ax.transAxes)
        ax.set_axis_off()
        return
    sample = MoranSample.of(result._moran_source, result._design.space.pooled)
    residuals = sample.values[:, 0]
    totals = weights.sum(axis=1)
    own, around = residuals[totals > 0], (weights @ residuals)[totals > 0] / totals[totals > 0]
    moran = sample.statistic(weights)
    ax.scatter(own, around, **dots)
    ax.axhline(0, color=GREY, linewidth=1)
    slope, intercept = np.polyfit(own, around, 1)
    ax.axline((0, intercept), slope=slope, color=RED, linewidth=1.2)
    ax.set_title(f"Are neighbours alike? Moran's I = {moran:.3f}")
    ax.set(xlabel="Residual", ylabel="Mean of the neighbours' residuals")
