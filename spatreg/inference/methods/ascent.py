"""Maximise a criterion that has gradients, at a cost that grows slowly with θ's dimension."""

from collections.abc import Callable

import numpy as np

from spatreg.inference.methods.interface import Evaluation
from spatreg.inference.methods.search import Peak, newton_step
from spatreg.linalg.arrays import Array

_STRAIGHT_SHIFT = 0.1
"""The distance, in working values, over which a correction counts as straight."""


def ascend(
    evaluate: Callable[[Array], Evaluation],
    start: Array,
    limits: tuple[Array, Array],
    spacing: float,
    gain: float,
    trusted: float = 0.0,
) -> Peak:
    """BFGS within `limits`, until a step promises less than `gain` under the measured curvature.

    That curvature comes from differences of gradients, `spacing` standard deviations wide. The
    same differences give the slope of any `Evaluation.correction`, which is taken to be straight.
    If it would move the peak too far for that, the search ends unconverged. A last, short step that
    promises less than `trusted` is taken without being evaluated.
    """
    lower, upper = limits
    point = start
    value, correction, gradient = _with_gradient(evaluate(point))
    if gradient is None:
        return Peak(point, -np.inf, np.eye(len(start)), converged=False)
    curvature = np.diag(np.maximum(np.abs(gradient), 1))
    tilt: Array = np.zeros(len(start))  # The correction's slope.
    measured_at = None
    promised = np.inf
    for _ in range(50 + 20 * len(start)):
        slope = gradient + tilt
        free = np.where(slope > 0, point < upper, point > lower)
        step = np.clip(point + newton_step(slope, curvature, free), lower, upper) - point
        promised = float(slope @ step) / 2
        if (
            point is measured_at
            and promised < trusted
            and np.abs(step).max(initial=0) < _STRAIGHT_SHIFT
        ):
            return Peak(point + step, value + promised, curvature, converged=True)
        moved = False
        for _ in range(5 if promised > gain else 0):
            level = value - correction - float(tilt @ step)
            new_value, new_correction, new_gradient = _with_gradient(evaluate(point + step), level)
            if new_gradient is not None:
                curvature = _updated(curvature, step, gradient - new_gradient)
                point = point + step
                value = new_value
                correction = new_correction
                gradient = new_gradient
                moved = True
                break
            # To the top of the parabola that has this slope, and falls so far over the step.
            fall = np.nan_to_num(level - new_value + new_correction, nan=np.inf)
            step = step * np.clip(0.5 / (1 + fall / (slope @ step)), 0.1, 1 / 3)
        if moved:
            continue
        # Stopped. Unless the curvature was measured close by, it may be a poor guess that says so.
        if measured_at is not None and np.abs(point - measured_at).max(initial=0) < 0.05:
            break
        curvature, tilt = _measured(evaluate, point, gradient, correction, curvature, spacing)
        measured_at = point
        if (np.abs(tilt) > _STRAIGHT_SHIFT * np.maximum(curvature.diagonal(), 10)).any():
            return Peak(point, value, curvature, converged=False)
    return Peak(point, value, curvature, converged=promised < max(10 * gain, 1e-3))


def _with_gradient(found: Evaluation, level: float = -np.inf) -> tuple[float, float, Array | None]:
    """The value, its correction, and the gradient if the uncorrected value is above `level`.

    The evaluation itself, which may be large, need then not be kept.
    """
    is_above = found.value - found.correction > level
    return found.value, found.correction, found.gradient() if is_above else None


def _updated(curvature: Array, step: Array, fall: Array) -> Array:
    """Powell's damped BFGS update, from the `fall` of the gradient over a step."""
    sizes, axes = np.linalg.eigh(curvature)
    curvature = axes * np.maximum(np.abs(sizes), 1e-12) @ axes.T
    expected = curvature @ step
    if step @ fall < 0.2 * (step @ expected):
        share = 0.8 * (step @ expected) / (step @ expected - step @ fall)
        fall = share * fall + (1 - share) * expected
    gained = np.outer(fall, fall) / (step @ fall)
    return curvature + gained - np.outer(expected, expected) / (step @ expected)


def _measured(
    evaluate: Callable[[Array], Evaluation],
    point: Array,
    gradient: Array,
    correction: float,
    guess: Array,
    spacing: float,
) -> tuple[Array, Array]:
    """Minus the Hessian, and the correction's slope, by one difference a coordinate."""
    result = guess.copy()
    tilt = np.zeros(len(point))
    widths = spacing / np.sqrt(np.maximum(np.abs(guess.diagonal()), 1))
    for j, move in enumerate(np.diag(widths)):
        for side in (1, -1):
            _, its_correction, beside = _with_gradient(evaluate(point + side * move))
            if beside is not None:
                result[j] = side * (gradient - beside) / widths[j]
                tilt[j] = side * (its_correction - correction) / widths[j]
                break
    return (result + result.T) / 2, tilt
