from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from spatreg.linalg.bivariate import rectangles

PAIR, INF = np.array([[0, 1]]), np.inf


def ours(first, second, rho):
    lower, upper = np.array([first, second], dtype=float).T[..., None]
    return rectangles(lower, upper, PAIR, np.array([rho])).logs.item()


def brute_force(first, second, rho):
    """A midpoint rule over the second coordinate, with SciPy's log cdf."""
    edges = np.linspace(max(second[0], -60), min(second[1], 60), 1_200_001)
    y, spread = (edges[1:] + edges[:-1]) / 2, np.sqrt(1 - rho**2)
    a, b = ((limit - rho * y) / spread for limit in first)
    a, b = np.where(a > 0, -b, a), np.where(a > 0, -a, b)
    within = special.log_ndtr(b) + np.log(-np.expm1(special.log_ndtr(a) - special.log_ndtr(b)))
    return special.logsumexp(stats.norm.logpdf(y) + within) + np.log(edges[1] - edges[0])


@pytest.mark.parametrize("rho", [-0.6, 0.0, 0.2, 0.7, 0.92, 0.979, -0.979, 0.99, 0.9999])
def test_orthants_and_ordinary_rectangles(rho):
    assert_allclose(
        np.exp(ours((-INF, 0), (-INF, 0), rho)), 0.25 + np.arcsin(rho) / (2 * np.pi), rtol=1e-10
    )
    cuts = [-INF, -2.5, -0.3, 0.4, 3, INF]
    steps = list(pairwise(cuts))
    cells = np.exp([[ours(first, second, rho) for second in steps] for first in steps])
    assert_allclose(cells.sum(axis=0), np.diff(special.ndtr(cuts)), rtol=1e-9)
    assert_allclose(cells, cells.T, rtol=1e-8)
    assert_allclose(np.log(cells[1, 2]), brute_force(steps[1], steps[2], rho), atol=1e-7)


@pytest.mark.parametrize("rho", [0.1, 0.6, 0.97])
@pytest.mark.parametrize(
    ("first", "second"),
    [
        ((8, 8.3), (7, 7.1)),
        ((-INF, -9), (9, 12)),
        ((30, INF), (-25.1, -25)),
        ((0.1, 0.1001), (5, 5.0001)),
    ],
)
def test_the_far_tails_keep_their_digits(first, second, rho):
    assert_allclose(ours(first, second, rho), brute_force(first, second, rho), atol=1e-6)
    assert_allclose(ours(second, first, rho), ours(first, second, rho), atol=1e-8)


@pytest.mark.parametrize("rho", [-0.7, 0.0, 0.4, 0.97, 0.98])
@pytest.mark.parametrize("second", [(6.0, 6.5), (0.1, 0.9), (-INF, 0.3), (-0.2, INF)])
def test_slopes_against_finite_differences(second, rho):
    limits, rho = np.array([(-0.5, 0.2), second]).T[..., None], np.array([rho])
    found = rectangles(*limits, PAIR, rho)

    def change(step, rise):
        above = rectangles(*(limits + step), PAIR, rho + rise).logs
        return (above - rectangles(*(limits - step), PAIR, rho - rise).logs).item()

    for place in np.ndindex(limits.shape):
        step = np.zeros(limits.shape)
        step[place] = 1e-5
        assert found.about_limits[place] == pytest.approx(
            change(step, 0) / 2e-5, rel=1e-5, abs=1e-4
        )
    assert found.about_correlations.item() == pytest.approx(change(0, 1e-6) / 2e-6, rel=1e-5)
