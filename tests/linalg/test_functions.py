import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from spatreg.linalg.functions import exp, polygammas
from spatreg.linalg.interpolate import RowInterpolant, tabulated
from spatreg.linalg.normal import standard_normal, truncated_moments
from spatreg.linalg.small import ascent_steps


def test_exp():
    x = np.linspace(-700, 700, 100_001)
    assert np.all(np.abs(exp(x) / np.exp(x) - 1) < 4e-16 * (2 + np.abs(x)))
    odd = np.array([[np.nan, np.inf, -np.inf], [0, 1e300, -1e300]]).T
    expected = np.array([[np.nan, np.inf, 0], [1, np.inf, 0]]).T
    for copies in (1, 5000):  # Only many numbers go to the compiled code.
        assert_array_equal(exp(np.tile(odd, copies)), np.tile(expected, copies))


def test_polygammas():
    x = np.geomspace(1e-8, 1e12, 2000)
    digamma, trigamma = polygammas(x)
    assert_allclose(digamma, special.digamma(x), rtol=1e-12, atol=1e-12)
    assert_allclose(trigamma, special.polygamma(1, x), rtol=1e-11)


def test_truncated_moments():
    lower = np.array([-np.inf, -1, 0.3, 6, -np.inf, -30, 1])
    upper = np.array([0.5, 2, np.inf, 7, np.inf, -29, 1.01])
    expected = stats.truncnorm(lower, upper).stats()
    assert_allclose(truncated_moments(lower, upper), expected, rtol=1e-5, atol=1e-12)
    assert_allclose(truncated_moments(np.array([2.0]), np.array([2 + 1e-9]))[0], 2)


def test_normal_numbers_are_numpys():
    ours = standard_normal(np.random.default_rng(1), 5000, 7)
    assert_array_equal(ours, np.random.default_rng(1).standard_normal((5000, 7)))


def test_tabulated():
    points = np.random.default_rng(0).normal(size=(200, 50))
    assert_allclose(tabulated(np.sin, points), np.sin(points), atol=1e-12)


def test_row_interpolant_falls_back_on_rough_rows_and_far_draws():
    def function(z, rows):
        return np.where(rows[:, None] == 0, np.abs(z), z + np.sin(z / rows[:, None].clip(1)))

    z = np.tile(np.linspace(-7, 7, 101), (4, 1))
    assert_allclose(RowInterpolant(function, 4)(z), function(z, np.arange(4)), atol=1e-8)


def test_ascent_steps():
    generator = np.random.default_rng(0)
    roots, score = generator.normal(size=(6, 4, 9)), generator.normal(size=(4, 6))
    information = roots @ roots.transpose(0, 2, 1)
    expected = np.linalg.solve(information, score.T[..., None])[..., 0].T
    assert_allclose(ascent_steps(information, score), expected)
    assert np.all((ascent_steps(information - 6 * np.eye(4), score) * score).sum(axis=0) > 0)
