"""Maximise a costly function of a few hyperparameters, by Newton steps on finite differences."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import optimize

from spatreg.linalg.arrays import Array

_LONGEST = 2.0


@dataclass(frozen=True)
class Peak:
    point: Array
    value: float
    curvature: Array
    """Minus the Hessian."""
    converged: bool


def scan(function: Callable[[Array], float], start: Array, shifts: Iterable[float]) -> Array:
    """The best of `start` and of some `shifts` of its first element."""
    return max([start + s * (np.arange(len(start)) == 0) for s in (0, *shifts)], key=function)


def approach(
    function: Callable[[Array], float], start: Array, curvature: Array, gain: float
) -> Array:
    """Near the peak of a function whose curvature is roughly known, from its gradients alone."""
    curved, level = curvature.diagonal() > 1, function(start)
    sizes, axes = np.linalg.eigh(curvature[curved][:, curved])
    steps = np.eye(len(start))[:, curved] @ axes / np.sqrt(np.maximum(sizes, 1))
    if not (len(sizes) and np.isfinite(level)):
        return start

    def loss(white: Array) -> float:
        return min(level - function(start + steps @ white), 1e6)

    options = {"gtol": np.sqrt(gain) / 2, "eps": 1e-3, "maxiter": 10}
    return start + steps @ optimize.minimize(loss, 0 * sizes, method="BFGS", options=options).x


def climb(
    function: Callable[[Array], float],
    start: Array,
    spacing: float,
    gain: float,
    expected: Array | None = None,
) -> Peak:
    """Climb until a step promises less than `gain`.

    The differences are `spacing` standard deviations wide, as far as the curvature is known or
    `expected`, and at most `spacing` units. Where `function` cannot be evaluated it is −∞.
    """
    point, value, size = start, function(start), len(start)
    curvature: Array = 4 * np.eye(size) if expected is None else expected
    widths: Array = spacing / np.sqrt(np.maximum(curvature.diagonal(), 1))
    if not size or not np.isfinite(value):
        return Peak(point, value, curvature, bool(np.isfinite(value)))
    for _ in range(100):
        gradient, curvature, free = _differences(function, point, value, widths)
        wanted = spacing / np.sqrt(np.maximum(np.abs(curvature.diagonal()), 1))
        settled, widths = (widths < 3 * wanted).all(), wanted
        sizes, axes = np.linalg.eigh(curvature[free][:, free])
        along, step = axes.T @ gradient[free], np.zeros(size)
        step[free] = axes @ (along / np.maximum(np.abs(sizes), np.abs(along) / _LONGEST + 1e-300))
        promised = float(gradient @ step) / 2
        if promised < gain and settled:
            return Peak(point, value, curvature, True)
        for _ in range(8):
            if (trial := function(point + step)) > value:
                if settled and trial - value < gain and promised < 1e-3:
                    return Peak(point + step, trial, curvature, True)  # Creeping along a ridge.
                point, value = _down_tails(function, point + step, trial, step, gain)
                break
            step /= 3
        else:
            if settled:  # The differences can no longer tell which way is up.
                return Peak(point, value, curvature, promised < max(10 * gain, 1e-3))
    return Peak(point, value, curvature, promised < 1e-3)


def _down_tails(
    function: Callable[[Array], float], point: Array, value: float, step: Array, gain: float
) -> tuple[Array, float]:
    """Try longer steps where Newton's are about one unit long.

    They stay so for ever where a function levels off exponentially, as at a variance of zero.
    """
    for j in np.flatnonzero(np.abs(np.abs(step) - 1.2) < 0.35):
        stride = 3 * np.sign(step[j]) * np.eye(len(step))[j]
        while (trial := function(point + stride)) > value + gain:
            point, value = point + stride, trial
    return point, value


def _differences(
    function: Callable[[Array], float], point: Array, value: float, widths: Array
) -> tuple[Array, Array, np.ndarray]:
    """The gradient, minus the Hessian, and the coordinates that do not press against a limit."""
    moves = np.diag(widths)
    up, down = (np.array([function(point + s * move) - value for move in moves]) for s in (1, -1))
    inside = np.isfinite(up) & np.isfinite(down)
    free = inside | (up > 0) | (down > 0)
    up, down = np.where(np.isfinite(up), up, -down), np.where(np.isfinite(down), down, -up)
    up, down = np.where(free, up, 0), np.where(free, down, 0)
    curvature = np.diag(-(up + down))
    for i, j in combinations(np.flatnonzero(inside), 2):
        both = function(point + moves[i] + moves[j]) + function(point - moves[i] - moves[j])
        mixed = (up[i] + up[j] + down[i] + down[j] + 2 * value - both) / 2
        curvature[i, j] = curvature[j, i] = mixed if np.isfinite(mixed) else 0
    return (up - down) / (2 * widths), curvature / np.outer(widths, widths), free
