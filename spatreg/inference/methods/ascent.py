"""Maximise a criterion that has gradients, at a cost that grows slowly with θ's dimension."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from spatreg.inference.methods.interface import Evaluation
from spatreg.inference.methods.search import Peak, newton_step
from spatreg.linalg.arrays import Array, Mask
from spatreg.linalg.quadrature import cubic_peak

_STRAIGHT_SHIFT = 0.1
"""The distance, in working values, over which a correction counts as straight."""
_MOST_LINES = 3
_MOST_ON_LINE = 8

Evaluate = Callable[[Array], Evaluation]


class _Seen(NamedTuple):
    """What is kept of an `Evaluation`, which may itself be large."""

    point: Array
    value: float
    correction: float
    gradient: Any
    """None if there is none, or it was not wanted."""


def ascend(
    evaluate: Evaluate,
    start: Array,
    limits: tuple[Array, Array],
    spacing: float,
    gain: float,
    trusted: float = 0.0,
) -> Peak:
    """BFGS within `limits`, until a step promises less than `gain` under the measured curvature.

    That curvature comes from differences of gradients, `spacing` standard deviations wide. The
    same differences give the slope of any `Evaluation.correction`. If that moves the peak far, it
    is followed by the values alone; if it keeps doing so, the search ends unconverged. A last,
    short step that promises less than `trusted` is taken without being evaluated.
    """
    lower, upper = limits
    here = _seen(evaluate, start)
    if here.gradient is None:
        return Peak(start, -np.inf, np.eye(len(start)), converged=False)
    curvature = np.diag(np.maximum(np.abs(here.gradient), 1))
    measured = Peak(start.copy(), np.nan, curvature, converged=False)  # Nothing is, so far.
    last = np.zeros(len(start))
    n_lines = 0
    promised = np.inf
    for _ in range(50 + 20 * len(start)):
        point = here.point
        tilt = measured.left_out(point)
        slope = here.gradient + tilt
        free = np.where(slope > 0, point < upper, point > lower)
        step = np.clip(point + newton_step(slope, curvature, free), lower, upper) - point
        promised = float(slope @ step) / 2
        is_fresh = point is measured.point
        if is_fresh and promised < trusted and np.abs(step).max(initial=0) < _STRAIGHT_SHIFT:
            return _moved(measured, point + step, here.value + promised, curvature, True)
        if trusted:
            longer = np.where(_is_creeping(step, last), 2.5 * step, step)
            step = np.clip(point + longer, lower, upper) - point
        if is_fresh and promised > trusted and _is_steep(tilt, curvature.diagonal()).any():
            n_lines += 1
            if n_lines <= _MOST_LINES:
                here = _along(evaluate, here, step, limits, gain)
            if here.point is point:
                break
        elif promised > gain and (new := _step(evaluate, here, step, measured)) is not None:
            last = new.point - point
            fall = slope - new.gradient - measured.left_out(new.point)
            curvature = _updated(curvature, last, fall)
            here = new
            continue
        # Stopped. Unless the curvature was measured close by, it may be a poor guess that says so.
        elif np.isfinite(measured.value) and np.abs(point - measured.point).max(initial=0) < 0.05:
            break
        measured = _measured(evaluate, here, curvature, spacing)
        curvature = measured.curvature
    return _moved(measured, here.point, here.value, curvature, promised < max(10 * gain, 1e-3))


def _seen(evaluate: Evaluate, point: Array, level: float = -np.inf) -> _Seen:
    """With the gradient, if the uncorrected value is above `level`."""
    found = evaluate(point)
    is_above = found.value - found.correction > level
    return _Seen(point, found.value, found.correction, found.gradient() if is_above else None)


def _moved(measured: Peak, point: Array, value: float, curvature: Array, converged: bool) -> Peak:
    return Peak(point, value, curvature, converged, measured.left_out(point), measured.bend)


def _is_steep(slope: Any, curvature: Any) -> Any:
    """Whether a slope moves the peak so far that a correction would not stay straight."""
    return np.abs(slope) > _STRAIGHT_SHIFT * np.maximum(curvature, 10)


def _is_creeping(step: Array, last: Array) -> Mask:
    """Where steps keep about the length ln 2, as they do while a function levels off."""
    return (step * last > 0) & (np.maximum(abs(abs(step) - 0.7), abs(abs(last) - 0.7)) < 0.25)


def _step(evaluate: Evaluate, here: _Seen, step: Array, measured: Peak) -> _Seen | None:
    """The `step`, or a part of it, if that rises with the correction as it was `measured`."""
    slope = here.gradient + measured.left_out(here.point)
    for _ in range(5):
        gained = float(measured.left_out(here.point + step / 2) @ step)
        level = here.value - here.correction - gained
        new = _seen(evaluate, here.point + step, level)
        if new.gradient is not None:
            return new
        # To the top of the parabola that has this slope, and falls so far over the step.
        fall = np.nan_to_num(level - new.value + new.correction, nan=np.inf)
        step = step * np.clip(0.5 / (1 + fall / (slope @ step)), 0.1, 1 / 3)
    return None


def _along(
    evaluate: Evaluate, here: _Seen, step: Array, limits: tuple[Array, Array], gain: float
) -> _Seen:
    """The highest on the line of a `step`, to within `gain`."""
    tried = {0.0: here}
    length = 1.0
    for _ in range(_MOST_ON_LINE):
        new = _seen(evaluate, np.clip(here.point + length * step, *limits))
        tried[length] = new._replace(value=here.value - 100) if new.gradient is None else new
        lengths = sorted(tried)
        values = [tried[each].value for each in lengths]
        best = int(np.argmax(values))
        if best == len(lengths) - 1:
            length = 1.5 * lengths[-1]
        elif best == 0:
            length = lengths[1] / 3
        else:
            length, height = cubic_peak(lengths, values, lengths[best - 1], lengths[best + 1])
            if height - values[best] < gain or length in tried:
                break
    return max(tried.values(), key=lambda each: each.value)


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


def _measured(evaluate: Evaluate, here: _Seen, guess: Array, spacing: float) -> Peak:
    """Minus the Hessian, and the correction's slope, by one difference a coordinate.

    Where the correction is steep near the peak, one to the other side gives its curvature too.
    """
    result = guess.copy()
    tilt, bend = np.zeros((2, len(guess)))
    widths = spacing / np.sqrt(np.maximum(np.abs(guess.diagonal()), 1))
    for j, move in enumerate(np.diag(widths)):
        for side in (1, -1):
            beside = _seen(evaluate, here.point + side * move)
            if beside.gradient is not None:
                result[j] = side * (here.gradient - beside.gradient) / widths[j]
                tilt[j] = side * (beside.correction - here.correction) / widths[j]
                break
        is_near = not _is_steep((here.gradient[j] + tilt[j]) / 3, result[j, j])
        if side == 1 and is_near and _is_steep(tilt[j], result[j, j]):
            # The whole value feels the error of its inner search less than its two parts do.
            ahead = (beside.value - here.value) / widths[j]
            behind = (here.value - evaluate(here.point - move).value) / widths[j]
            if np.isfinite(behind):
                bend[j] = (behind - ahead) / widths[j] - result[j, j]
                tilt[j] = (behind + ahead) / 2 - here.gradient[j]
    curvature = (result + result.T) / 2 + np.diag(bend)
    return Peak(here.point, here.value, curvature, converged=False, tilt=tilt, bend=bend)
