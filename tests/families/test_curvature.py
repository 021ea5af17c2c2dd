import numpy as np
import pytest
from numpy.testing import assert_allclose

from spatreg import families
from spatreg.families.base import Margins

KINDS = ("gaussian", "poisson", "binomial", "negbinomial", "gamma", "beta", "betabinomial")


@pytest.mark.parametrize(
    ("name", "link"), [(name, link) for name in KINDS for link in families.FAMILIES[name].links]
)
def test_score_and_curvature_against_finite_differences(name, link):
    family = families.FAMILIES[name](link)
    y = np.array([[0.0], [1], [3]] if family.discrete else [[0.1], [0.5], [0.8]])
    trials, values = (
        np.full((3, 1), 4.0 if name in ("binomial", "betabinomial") else 1),
        np.array([[2.5]]),
    )

    def at(shift):
        return Margins(np.array([[0.4], [0.9], [0.6]]) + shift, trials, values)

    low, mid, high = (family.log_density(y, at(shift)) for shift in (-1e-4, 0, 1e-4))
    assert_allclose(family.score(y, at(0)), (high - low) / 2e-4, atol=1e-6)
    assert_allclose(family.curvature(y, at(0)), (2 * mid - low - high) / 1e-8, atol=1e-5)
