"""Moran eigenvectors, and a map before and after its projection."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from scipy import sparse

from spatreg.dependence.projection import Projection, agreement
from spatreg.design.space import Space
from spatreg.errors import NotAvailableError, SpatregError, listing
from spatreg.plots.maps import draw_map, map_ratio
from spatreg.plots.style import GREY, RED, figure


def plot_basis(
    areas: Space,
    basis: pd.DataFrame,
    moran: pd.Series,
    which: Sequence[int] | None,
    fig: Figure | None,
) -> Figure:
    if basis.columns.empty:
        raise NotAvailableError("No vector was chosen, so there is none to plot.")
    spread = np.unique(np.geomspace(1, basis.shape[1], 4).round().astype(int)) - 1
    numbers = list(basis.columns[spread] if which is None else np.atleast_1d(which))
    if not numbers or not set(numbers) <= set(basis.columns):
        raise SpatregError(f"which must name columns of basis: {listing(basis.columns, 10)}.")
    n_columns = min(len(numbers), 2)
    n_rows = -(-len(numbers) // n_columns)
    fig = figure(fig, 4.5 * n_columns, n_rows * (0.4 + 4.2 * min(map_ratio(areas), 1)))
    for k, number in enumerate(numbers):
        ax = fig.add_subplot(n_rows, n_columns, k + 1)
        title = f"Vector {number}: Moran's I {moran[number]:.2f}"
        draw_map(areas, basis[number].to_numpy(), title, ax, {"legend": False}, diverging=True)
    return fig


def plot_projection(projection: Projection, fig: Figure | None) -> Figure:
    before, after = projection.adjacency != 0, projection.projected_adjacency != 0
    width, height = np.ptp(np.vstack([projection.points, projection.projected]), axis=0)
    fig = figure(fig, 11, 1.3 + 5 * float(np.clip(height / width, 0.3, 1.1)))
    moves = projection.projected - projection.points
    along = projection.points @ np.linalg.svd(moves, full_matrices=False)[2][0]
    weight = min(1.0, 15 / np.sqrt(len(moves)))
    views = (("Before", projection.points, before), ("After", projection.projected, after))
    for ax, (name, points, graph) in zip(
        fig.subplots(1, 2, sharex=True, sharey=True), views, strict=True
    ):
        shared = before * after
        for edges, colour, label in (
            (shared, GREY, "Edge of both"),
            (graph > shared, RED, "Edge of this one only"),
        ):
            left, right = sparse.triu(edges).nonzero()
            segments = list(np.stack([points[left], points[right]], axis=1))
            ax.add_collection(
                LineCollection(segments, colors=colour, linewidths=0.6 * weight, label=label)
            )
        ax.scatter(*points.T, c=along, s=16 * weight**2, zorder=3)
        ax.set(title=f"{name} the projection: {graph.nnz // 2:,} edges", aspect="equal")
        ax.set_axis_off()
    kept, inherited = agreement(before, after).values()
    title = (
        f"An area has one colour in both. The shared edges are {kept:.0%} of those before "
        f"(sensitivity), and {inherited:.0%} of those after (precision)."
    )
    fig.legend(
        *ax.get_legend_handles_labels(),
        loc="outside lower center",
        ncols=2,
        title=title,
        frameon=False,
    )
    return fig
