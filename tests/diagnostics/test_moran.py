from itertools import permutations

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spatreg as sr
from tests.simulated import sample


def test_against_every_permutation():
    frame, graph = sample("gaussian", size=7)
    weights, z = graph.toarray(), (frame.v - frame.v.mean()).to_numpy()
    every = np.array(
        [7 / weights.sum() * (p @ weights @ p) / (z @ z) for p in map(np.array, permutations(z))]
    )
    test = sr.moran_test("v", frame, graph=graph, permutations=20_000, seed=1)
    assert_allclose(
        [test.statistic, test.expected, test.variance], [every[0], every.mean(), every.var()]
    )
    assert_allclose(test.pvalue, np.mean(every >= every[0] - 1e-12), atol=0.012)


def test_values_in_any_form(counties):
    expected = sr.moran_test("SIDR74", counties)
    assert sr.moran_test(counties.SIDR74[::-1], counties) == expected
    assert (
        sr.moran_test(counties.SIDR74.to_numpy(), graph=sr.graphs.contiguity(counties)) == expected
    )
    assert_allclose(
        sr.moran_test("SIDR74", counties, alternative="less").pvalue, 1 - expected.pvalue
    )
    with pytest.raises(sr.DataError, match="3 values for 100 rows"):
        sr.moran_test([1, 2, 3], counties)
