"""Design matrices that cannot be fitted, and new data that do not fit one."""

import pickle

import pytest
from numpy.testing import assert_allclose

import spatreg as sr


@pytest.mark.parametrize(
    ("term", "column", "level"),
    [
        ("g", "g", "d"),
        ("x:g", "g", "d"),
        ("factor(k)", "k", 9),
        ("C(k)", "k", 9),
        ("relevel(factor(k), 2)", "k", 9),
    ],
)
def test_an_unseen_level_is_an_error(glm, table, term, column, level):
    result = glm(f"y ~ {term}", table)
    table.loc[3, column] = level
    with pytest.raises(sr.SpatregError, match=f"never saw.*{level}"):
        result.predict(table)


def test_a_numeric_column_must_stay_numeric(glm, table):
    with pytest.raises(sr.DataError, match="'x' was numeric in the fit"):
        glm("y ~ x", table).predict(table.astype({"x": str}))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x + z + k + total", "total is a linear combination of 'x', 'z'. Remove"),
        ("y ~ x + constant", "constant is a linear combination of 'Intercept'"),
        ("y ~ x + I(0 * z)", r"I\(0 \* z\) is zero in every row"),
        ("y ~ x + name", "'name' is text that differs in every row"),
        ("y ~ x + country", "'country' has the one value 'SI'"),
        ("y ~ sqrt(x)", r"sqrt\(x\) is not finite in rows 1, 4"),
        ("y ~ factor(x)", "60 coefficients and only 60 usable rows"),
    ],
)
def test_terms_that_cannot_be_estimated_are_named(glm, table, formula, message):
    names = [f"town {i}" for i in table.index]
    data = table.assign(total=table.x + 2 * table.z, constant=4, name=names, country="SI")
    with pytest.raises(sr.DataError, match=message):
        glm(formula, data)


def test_separation_names_the_term(glm, table):
    data = table.assign(y=table.y.mask(table.g == "c", 0))
    with pytest.warns(sr.ConvergenceWarning, match=r"Separation.* of 'g\[T\.c\]' have"):
        assert not glm("y ~ g + x", data).converged


def test_complete_separation_of_a_binary_response(glm, table):
    with pytest.warns(sr.ConvergenceWarning, match="Separation.*'x'"):
        assert not glm("I(x > 0) ~ x", table, "binomial").converged


def test_the_encoder_can_be_sent_to_a_worker(glm, table):
    formula = "y ~ factor(k) + ns(x, 3) + offset(log(E / mean(E)))"
    encoder = sr.glm(formula, table, family="poisson", formula_engine=glm.engine).design.encoder
    matrix, offset = pickle.loads(pickle.dumps(encoder)).transform(table[:5])
    assert_allclose(matrix, encoder.matrix[:5])
    assert_allclose(offset, encoder.offset[:5])
