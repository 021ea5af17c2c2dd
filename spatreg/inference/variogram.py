"""Semivariances by distance, and a kernel's curve through them."""

from typing import Any

import numpy as np
from scipy import optimize, spatial

from spatreg.dependence.kernels import PointStructure
from spatreg.errors import DataError
from spatreg.linalg.arrays import Array

MOST_POINTS = 5000
_TOLERANCE = 22.5  # In degrees.


def distance_classes(points: Array, values: Array, edges: Array, angle: float | None) -> Array:
    """Three rows: each class's mean distance, its semivariance and its number of pairs."""
    order = np.random.RandomState(0).permutation(len(points))[:MOST_POINTS]
    points, values, sums = points[order], values[order], np.zeros((3, len(edges)))
    for i in range(1, len(points)):
        distances = spatial.distance.cdist(points[i : i + 1], points[:i])[0]
        classes = np.searchsorted(edges[1:] * (1 + 1e-9), distances)
        if angle is not None:
            along = (points[:i] - points[i]) @ [
                np.cos(np.radians(angle)),
                np.sin(np.radians(angle)),
            ]
            classes[np.abs(along) < np.cos(np.radians(_TOLERANCE)) * distances] = len(edges) - 1
        for total, terms in zip(
            sums, (None, distances, (values[:i] - values[i]) ** 2 / 2), strict=True
        ):
            total += np.bincount(classes, terms, len(edges))
    pairs, lengths, squares = sums[:, :-1][:, sums[0, :-1] > 0]
    if len(pairs) < 3 or not squares.any():
        raise DataError(
            "Fewer than three classes of distance have pairs. Raise max_distance or bins."
        )
    return np.array([lengths / pairs, squares / pairs, pairs])


def semivariance(structure: PointStructure, values: dict[str, float], distances: Array) -> Array:
    return values["nugget"] + values["variance"] * (
        1 - structure.kernel(distances / values["range"], values)
    )


def fit_curve(structure: PointStructure, classes: Array) -> dict[str, float]:
    """By Cressie's weights: the pairs over the squared semivariance of the curve."""
    distances, observed, pairs = classes
    sill, far = observed @ pairs / pairs.sum(), distances[-1]
    nugget = (
        None if structure.nugget is None or structure.nugget is True else float(structure.nugget)
    )
    searches = {  # What is fixed, the unit, and the limits in that unit.
        "nugget": (nugget, sill, 1e-9, 10),
        "variance": (structure.variance, sill, 1e-9, 1e3),
        "range": (structure.range, far, 1e-3, 40),
        **{p.name: (p.fixed, 1, p.lower, p.upper) for p in structure.shape_parameters},
    }
    free = [name for name, search in searches.items() if search[0] is None]

    def named(logs: Array) -> dict[str, Any]:
        found = dict(zip(free, np.exp(logs), strict=True))
        return {
            n: found[n] * unit if n in found else fixed for n, (fixed, unit, *_) in searches.items()
        }

    def errors(logs: Array) -> Array:
        return np.sqrt(pairs) * (
            observed / (semivariance(structure, named(logs), distances) + 1e-12 * sill) - 1
        )

    if not free:
        return named(np.zeros(0))
    limits = tuple(np.log([searches[name][2:] for name in free]).T)
    starts = (
        np.log([share if name == "range" else 0.5 for name in free]) for share in (0.03, 0.15, 0.7)
    )
    return named(
        min(
            (optimize.least_squares(errors, start, bounds=limits) for start in starts),
            key=lambda fit: fit.cost,
        ).x
    )
