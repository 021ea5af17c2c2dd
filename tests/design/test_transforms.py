"""The functions of a formula have R's values, and keep their state for prediction."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline, CubicSpline

import spatreg as sr


def orthogonal(x):
    basis, triangle = np.linalg.qr(np.vander(x, 3, increasing=True))
    return (basis * np.sign(triangle.diagonal()))[:, 1:]


def b_splines(x, inner):
    knots = np.r_[[x.min()] * 4, inner, [x.max()] * 4]
    return BSpline.design_matrix(x, knots, 3).toarray()[:, 1:]


def indicators(values, levels):
    return np.column_stack([values == level for level in levels])


TERMS = {
    "log(z)": lambda d: np.log(d.z),
    "log(z, base=2)": lambda d: np.log2(d.z),
    "sqrt(z)": lambda d: d.z**0.5,
    "scale(x)": lambda d: (d.x - d.x.mean()) / d.x.std(),
    "scale(x, scale=FALSE)": lambda d: d.x - d.x.mean(),
    "I((x - mean(x)) / sd(x))": lambda d: (d.x - d.x.mean()) / d.x.std(),
    "I((x - min(x)) / (max(x) - min(x)))": lambda d: (d.x - d.x.min()) / np.ptp(d.x),
    "I(scale(x) * scale(x))": lambda d: (d.x - d.x.mean()) ** 2 / d.x.var(),
    "poly(x, 2)": lambda d: orthogonal(d.x),
    "poly(x, 2, raw=TRUE)": lambda d: np.column_stack([d.x, d.x**2]),
    "poly(x, degree=2, raw=T)": lambda d: np.column_stack([d.x, d.x**2]),
    "bs(x, df=4)": lambda d: b_splines(d.x, d.x.median()),
    "splines::bs(x, knots=c(0, 0.5))": lambda d: b_splines(d.x, [0, 0.5]),
    "bs(x, knots=0)": lambda d: b_splines(d.x, 0),
    "factor(k)": lambda d: indicators(d.k, [2, 3, 4]),
    "as.factor(k)": lambda d: indicators(d.k, [2, 3, 4]),
    "factor(k, levels=5:1)": lambda d: indicators(d.k, [3, 2, 1]),
    "factor(k, labels=c('lo', 'lo', 'mid', 'hi'))": lambda d: indicators(d.k, [3, 4]),
    "relevel(factor(k), ref='3')": lambda d: indicators(d.k, [1, 2, 4]),
    "relevel(g, 'b')": lambda d: indicators(d.g, "ac"),
    "C(g, Treatment('c'))": lambda d: indicators(d.g, "ab"),
    "cut(k, c(0, 1, 3, Inf))": lambda d: np.column_stack([d.k.isin([2, 3]), d.k == 4]),
    "cut(k, c(1, 3, 4), right=FALSE, include.lowest=TRUE)": lambda d: d.k >= 3,
    "cut(x, 2)": lambda d: d.x > (d.x.min() + d.x.max()) / 2,
    "ifelse(x > 0, 'high', 'low')": lambda d: d.x <= 0,
}


@pytest.mark.parametrize("term", TERMS)
def test_values_and_state(glm, table, term):
    matrix = np.column_stack([np.ones(len(table)), TERMS[term](table)])
    expected = np.linalg.lstsq(matrix, table.y.astype(float), rcond=None)[0]
    result = glm(f"y ~ {term}", table, "gaussian")
    assert_allclose(result.params, expected, rtol=1e-7)
    for rows in ([5], [9, 2, 30]):
        assert_allclose(result.predict(table.loc[rows]), matrix[rows] @ expected, rtol=1e-7)


def test_an_offset_keeps_its_state(glm, table):
    result = glm("y ~ x + offset(log(E / mean(E)) + z / mean(E))", table)
    assert_allclose(result.predict(table[:4]), result.fittedvalues[:4])


def test_ns_is_a_natural_spline(glm, table):
    spline = CubicSpline(table.x.quantile([0, 1 / 3, 2 / 3, 1]), [1, 4, 2, 3], bc_type="natural")
    result = glm("v ~ ns(x, df=3)", table.assign(v=spline(table.x) + table.z / 1e9), "gaussian")
    end = table.x.max()
    with pytest.warns(sr.InputWarning, match=r"ns\(x, df=3\) was fitted from .* in 1 row"):
        predicted = result.predict(pd.DataFrame({"x": [0.1, end + 2]}))
    assert_allclose(predicted, [spline(0.1), spline(end) + 2 * spline(end, 1)], rtol=1e-6)


def test_bs_continues_beyond_the_fitted_range(glm, table):
    new = pd.DataFrame({"x": [-5.0, 5.0]})
    cubic = glm("y ~ poly(x, 3)", table, "gaussian").predict(new)
    result = glm("y ~ bs(x)", table, "gaussian")
    with pytest.warns(sr.InputWarning, match="extrapolated far beyond that in 2 rows, as far as 5"):
        assert_allclose(result.predict(new), cubic)


def test_a_spline_just_beyond_its_data_does_not_warn(glm, table):
    new = pd.DataFrame({"x": [table.x.max() + 0.1 * np.ptp(table.x)]})
    cubic = glm("y ~ poly(x, 3)", table, "gaussian").predict(new)
    assert_allclose(glm("y ~ bs(x)", table, "gaussian").predict(new), cubic)


@pytest.mark.parametrize("term", ["I(x - x.mean())", "I(x / np.std(x))", "offset(z / z.sum())"])
def test_a_function_without_state_cannot_predict_silently(glm, table, term):
    result = glm(f"y ~ {term}", table)
    with pytest.raises(sr.FormulaError, match=r"depends on the other rows.* Use mean\(\)"):
        result.predict(table[:5])


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("poly(k, 4)", "need more than 4 distinct values"),
        ("bs(x, df=1000000000)", "need more than 60 distinct values"),
        ("factor(k, levels=1:3)", "levels= leaves out 4"),
        ("factor(k, labels=c('a', 'b'))", "4 levels and 2 labels"),
        ("relevel(g, 'd')", "'d' is not among the levels 'a', 'b', 'c'"),
        ("cut(k, c(1, 2, 4))", "1.0 is outside the breaks"),
        ("as.numeric(g)", "it meets '[abc]'"),
    ],
)
def test_wrong_arguments_are_explained(glm, table, term, message):
    with pytest.raises(sr.FormulaError, match=message):
        glm(f"y ~ {term}", table)
