"""The search by gradients, on criteria whose peak is known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import spatreg as sr
from spatreg.inference.evidence.sparse.gradient import gradient
from spatreg.inference.evidence.sparse.mode import find_mode
from spatreg.inference.methods.ascent import ascend
from spatreg.inference.methods.interface import Evaluation
from spatreg.studies.scenarios import irregular

LIMITS = np.full(2, -20.0), np.full(2, 20.0)


def criterion(correction, calls):
    """A narrow parabola in the first coordinate, and a long tail in the second."""

    def evaluate(point):
        calls.append(point)
        x, y = point
        value = -60 * (x + 1.5) ** 2 - 400 * np.exp(-y) - y + correction(x)
        slope = np.array([-120 * (x + 1.5), 400 * np.exp(-y) - 1])
        return Evaluation(value, point, differentiate=lambda: slope, correction=correction(x))

    return evaluate


@pytest.mark.parametrize(
    "correction",
    [lambda x: 0.0, lambda x: -3 * x, lambda x: -180 * x, lambda x: -180 * x - 25 * (x + 1.5) ** 4],
    ids=["none", "slight", "steep", "fading"],
)
def test_the_peak_and_its_curvature_include_what_the_gradient_leaves_out(correction):
    calls = []
    evaluate = criterion(correction, calls)
    peak = ascend(evaluate, np.array([1.4, 0.0]), LIMITS, spacing=0.25, gain=0.3, trusted=3)
    assert peak.converged
    assert len(calls) <= 22

    def along_first(x):
        return evaluate(np.array([x, np.log(400)])).value

    best = optimize.minimize_scalar(lambda x: -along_first(x)).x
    assert evaluate(peak.point).value > along_first(best) - 0.5
    curvature = (2 * along_first(best) - along_first(best + 0.01) - along_first(best - 0.01)) * 1e4
    assert_allclose(peak.curvature[0, 0], curvature, rtol=0.15)
    beside = peak.point + np.array([0.05, 0])
    slope = (correction(beside[0] + 1e-5) - correction(beside[0])) / 1e-5
    assert_allclose(peak.left_out(beside)[0], slope, atol=4)


def test_a_correction_that_always_leads_further_ends_the_search_unconverged():
    evaluate = criterion(lambda x: 300 * np.exp(-x / 3) + 70 * x**2, [])
    peak = ascend(evaluate, np.zeros(2), LIMITS, spacing=0.25, gain=0.3, trusted=3)
    assert (LIMITS[0] <= peak.point).all()
    assert not peak.converged or peak.point[0] == LIMITS[0][0]


def test_a_spectral_surfaces_gradient_is_that_of_differences():
    frame, _ = irregular(1500)
    frame["v"] = np.random.default_rng(0).poisson(np.exp(1 + 0.5 * np.sin(7 * frame.x)))
    model = sr.surface("v ~ w", frame, family="poisson", coords=("x", "y"))
    system = model.fit(method="reml").state.posterior.evidence.system
    hyper = system.model.hyper

    def mode_at(working):
        return find_mode(system, hyper.values(working), system.start, tolerance=1e-12)

    def value(working):
        return mode_at(working).log_evidence + hyper.log_priors(working).sum()

    point = hyper.start
    expected = [(value(point + step) - value(point - step)) / 2e-3 for step in 1e-3 * np.eye(3)]
    assert not system.exact
    assert_allclose(gradient(system, point, mode_at(point), True), expected, rtol=0.01, atol=0.01)
