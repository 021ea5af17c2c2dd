"""Work that is too large is refused before it starts."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import spatreg as sr


def refusal(work):
    """The message, and the most bytes that were held on the way to it."""
    tracemalloc.start()
    try:
        with pytest.raises(sr.SizeError) as caught:
            work()
        return str(caught.value), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.fixture
def large():
    values = np.random.default_rng(0).uniform(0, 1e5, (200_000, 4))
    return pd.DataFrame(values, columns=["east", "north", "x", "y"])


def test_an_exact_fit_on_200_000_points(large):
    build, exact = sr.sgcrm, sr.Exponential(approx="exact")
    message, peak = refusal(
        lambda: build("y ~ x", large, coords=("east", "north"), copula=exact).fit()
    )
    assert "200,000 points" in message
    assert "GB, and the limit is 2 GB" in message
    assert "approx='vecchia'" in message
    assert peak < 100e6


def test_a_factor_with_too_many_levels(large, glm):
    data = large.assign(town=pd.Categorical(large.index % 5000))
    message, peak = refusal(lambda: glm("y ~ town", data, "gaussian"))
    assert "8.0 GB" in message
    assert "fewer levels" in message
    assert peak < 100e6


def test_a_numeric_factor_with_too_many_levels(large, glm):
    message, peak = refusal(lambda: glm("y ~ factor(round(x / 20))", large, "gaussian"))
    assert "fewer levels" in message
    assert peak < 100e6


def test_too_many_replicates(areas, model):
    built = model(areas)
    message, peak = refusal(lambda: built.fit(n_boot=10**9))
    assert "Lower n_boot" in message
    assert peak < 1e6


def test_too_many_simulations(areas, fit):
    result = fit(areas)
    message, peak = refusal(lambda: result.simulate(10**8))
    assert "the limit is 2 GB" in message
    assert peak < 10e6
