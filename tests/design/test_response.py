"""Responses: counts, grouped binomials and the ways to write a binary one."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import spatreg as sr


@pytest.mark.parametrize(
    ("response", "trials"),
    [("cbind(y, f)", None), ("cbind(y, n - y)", None), ("y", "n")],
)
def test_grouped_binomial(glm, table, response, trials):
    data = table.assign(f=3 * table.k, n=table.y + 3 * table.k)
    expected = sm.GLM(data[["y", "f"]], sm.add_constant(data.x), sm.families.Binomial()).fit()
    result = glm(f"{response} ~ x", data, "binomial", trials=trials)
    assert_allclose(result.params, expected.params, rtol=1e-7)
    assert_allclose(result.predict(data[["x"]]), expected.fittedvalues, rtol=1e-7)


def test_trials_may_be_one_number(glm, table):
    expected = glm("cbind(y, 40 - y) ~ x", table, "binomial").params
    assert_allclose(glm("y ~ x", table, "binomial", trials=40).params, expected)


@pytest.mark.parametrize(
    ("code", "event"),
    [
        (lambda b: b, "True"),
        (lambda b: b.astype("boolean"), "True"),
        (lambda b: b.astype(object), "True"),
        (lambda b: b.astype(int), "1"),
        (lambda b: b.astype(float), "1"),
        (lambda b: b.map({False: "absent", True: "present"}), "present"),
        (lambda b: b.map({False: "no", True: "Yes"}), "Yes"),
        (lambda b: pd.Categorical(np.where(b, "ill", "well"), ["well", "dead", "ill"]), "ill"),
    ],
)
def test_the_event_of_a_binary_response(glm, table, text, code, event):
    high = table.y > 5
    expected = sm.GLM(high * 1, sm.add_constant(table.x), sm.families.Binomial()).fit()
    result = glm("b ~ x", table.assign(b=code(high)), "binomial")
    assert_allclose(result.params, expected.params, rtol=1e-7)
    assert f"the probability that b is {event}." in text(result)


@pytest.mark.parametrize("response", ["I(y > 5)", "y > 5", "factor(b)"])
def test_a_binary_response_may_be_an_expression(glm, table, response):
    data = table.assign(b=1 + (table.y > 5))
    expected = glm("b - 1 ~ x", data, "binomial").params
    assert_allclose(glm(f"{response} ~ x", data, "binomial").params, expected)


def test_counts_may_be_floats(glm, table):
    assert_allclose(glm("y ~ x", table.astype({"y": float})).params, glm("y ~ x", table).params)


@pytest.mark.parametrize("family", ["poisson", "negbinomial"])
@pytest.mark.parametrize("value", [3.5, -1.0])
def test_other_counts_suggest_an_offset(glm, table, family, value):
    data = table.assign(y=table.y.astype(float).mask(table.index == 4, value))
    with pytest.raises(sr.DataError, match=rf"y must be .* {value} in row 4\. .*offset\(log"):
        glm("y ~ x", data, family)


@pytest.mark.parametrize(
    ("formula", "family", "trials", "message"),
    [
        ("y ~ x", "binomial", None, r"0 or 1, but y has .* cbind\(successes, failures\)"),
        ("g ~ x", "binomial", None, "has 3: 'a', 'b', 'c'"),
        ("g ~ x", "poisson", None, "g is text or categories"),
        ("y ~ x", "binomial", "k", "y exceeds the number of trials in rows"),
        ("y ~ x", "binomial", "E", "trials must be a whole number"),
        ("y / 40 ~ x", "binomial", 40, "counts and not proportions"),
        ("cbind(y, k) ~ x", "poisson", None, "family='binomial'"),
        ("cbind(y, k) ~ x", "binomial", 40, "not both"),
        ("0 * y ~ x", "poisson", None, "the same in every row"),
    ],
)
def test_a_wrong_response_is_explained(glm, table, formula, family, trials, message):
    with pytest.raises(sr.SpatregError, match=message):
        glm(formula, table, family, trials=trials)
