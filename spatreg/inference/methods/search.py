"""Maximise a costly function of a few hyperparameters, by Newton steps on finite differences.

The function is on the scale of a log density, so its curvature gives standard deviations. Where it
cannot be evaluated it is −∞.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import optimize

from spatreg.linalg.arrays import Array, Mask

_LONGEST_STEP = 2.0
_STRAIGHT = 1e-3
"""A curvature that counts as none."""

Function = Callable[[Array], float]


@dataclass(frozen=True)
class Peak:
    """Where a search ended."""

    point: Array
    value: float
    curvature: Array
    """Minus the Hessian."""
    converged: bool
    tilt: Array | float = 0.0
    bend: Array | float = 0.0
    """The slope and curvature there, by coordinate, of what the function's gradient leaves out."""

    def left_out(self, point: Array) -> Array:
        """What the gradient lacks at a nearby point."""
        return self.tilt - self.bend * (point - self.point)


def scan(function: Function, start: Array, shifts: Iterable[float]) -> Array:
    """The best of `start` and of some `shifts` of its first element."""
    first = np.arange(len(start)) == 0
    return max([start + shift * first for shift in (0, *shifts)], key=function)


def approach(function: Function, start: Array, curvature: Array, gain: float) -> Array:
    """A point near the peak of a function whose curvature is roughly known, by BFGS."""
    level = function(start)
    curved = curvature.diagonal() > 1
    sizes, axes = np.linalg.eigh(curvature[curved][:, curved])
    if not (len(sizes) and np.isfinite(level)):
        return start
    # In these steps the Hessian is near the identity, which is where BFGS starts.
    # They are triangular, so that one moves the first element alone, which may cost nothing.
    root = np.linalg.cholesky(axes * np.maximum(sizes, 1) @ axes.T)
    steps = np.eye(len(start))[:, curved] @ np.triu(np.linalg.inv(root.T))

    def loss(scores: Array) -> float:
        return min(level - function(start + steps @ scores), 1e6)

    options = {"gtol": np.sqrt(gain) / 2, "eps": 1e-3, "maxiter": 10}
    return start + steps @ optimize.minimize(loss, 0 * sizes, method="BFGS", options=options).x


def climb(
    function: Function, start: Array, spacing: float, gain: float, expected: Array | None = None
) -> Peak:
    """Climb until a step promises less than `gain`.

    The differences are `spacing` standard deviations wide, as far as the curvature is known or
    `expected`, and at most `spacing` units.
    """
    point = start
    value = function(start)
    curvature: Array = 4 * np.eye(len(start)) if expected is None else expected
    widths: Array = spacing / np.sqrt(np.maximum(curvature.diagonal(), 1))
    if not len(start) or not np.isfinite(value):
        return Peak(point, value, curvature, converged=bool(np.isfinite(value)))

    for _ in range(100):
        gradient, curvature, free = _differences(function, point, value, widths)
        suitable = spacing / np.sqrt(np.maximum(np.abs(curvature.diagonal()), 1))
        trusted = (widths < 3 * suitable).all()  # Whether those differences were narrow enough.
        widths = suitable
        step = newton_step(gradient, curvature, free)
        promised = float(gradient @ step) / 2
        if promised < gain and trusted:
            return Peak(point, value, curvature, converged=True)
        for _ in range(8):
            if (trial := function(point + step)) > value:
                if trusted and trial - value < gain and promised < 1e-3:  # Creeping along a ridge.
                    return Peak(point + step, trial, curvature, converged=True)
                point, value = _down_tails(function, point + step, trial, step, gain)
                break
            step /= 3
        else:
            if trusted:  # The differences can no longer tell which way is up.
                return Peak(point, value, curvature, converged=promised < max(10 * gain, 1e-3))
    return Peak(point, value, curvature, converged=promised < 1e-3)


def newton_step(gradient: Array, curvature: Array, free: Mask) -> Array:
    """Uphill along every eigenvector, whatever the curvature's sign, and never far along any."""
    sizes, axes = np.linalg.eigh(curvature[free][:, free])
    slopes = axes.T @ gradient[free]
    step = np.zeros(len(gradient))
    step[free] = axes @ (
        slopes / np.maximum(np.abs(sizes), np.abs(slopes) / _LONGEST_STEP + 1e-300)
    )
    return step


def _down_tails(
    function: Function, point: Array, value: float, step: Array, gain: float
) -> tuple[Array, float]:
    """Try longer steps where Newton's are about one unit long.

    They stay so for ever where a function levels off exponentially, as at a variance of zero.
    """
    for j in np.flatnonzero(np.abs(np.abs(step) - 1.2) < 0.35):
        stride = 3 * np.sign(step[j]) * np.eye(len(step))[j]
        while (trial := function(point + stride)) > value + gain:
            point = point + stride
            value = trial
    return point, value


def _differences(
    function: Function, point: Array, value: float, widths: Array
) -> tuple[Array, Array, Mask]:
    """The gradient, minus the Hessian, and the coordinates that do not press against a limit."""
    moves = np.diag(widths)
    up = np.array([function(point + move) - value for move in moves])
    down = np.array([function(point - move) - value for move in moves])
    inside = np.isfinite(up) & np.isfinite(down)
    free = inside | (up > 0) | (down > 0)
    # With a limit on one side, the function is taken to be straight.
    up, down = np.where(np.isfinite(up), up, -down), np.where(np.isfinite(down), down, -up)
    up = np.where(free, up, 0)
    down = np.where(free, down, 0)

    curvature = np.diag(-(up + down))
    # A coordinate that does not bend the function, such as a variance near zero, is tied to none.
    bends = np.abs(up + down) > _STRAIGHT * widths**2
    for i, j in combinations(np.flatnonzero(inside & bends), 2):
        both = function(point + moves[i] + moves[j]) + function(point - moves[i] - moves[j])
        mixed = (up[i] + up[j] + down[i] + down[j] + 2 * value - both) / 2
        curvature[i, j] = curvature[j, i] = mixed if np.isfinite(mixed) else 0
    return (up - down) / (2 * widths), curvature / np.outer(widths, widths), free
