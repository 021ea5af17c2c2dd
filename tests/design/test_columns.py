"""The types that columns come in."""

import decimal

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spatreg as sr

FORMULA = "y ~ x + k + g + offset(log(E))"


@pytest.mark.parametrize(
    "convert",
    [
        lambda d: d.astype({"g": "string"}),
        lambda d: d.astype({"g": "string[pyarrow]"}),
        lambda d: d.astype({"g": "category"}),
        lambda d: d.assign(g=pd.Categorical(d.g, ["unused", "a", "b", "c"], ordered=True)),
        lambda d: d.convert_dtypes(),
        lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
        lambda d: d.astype(object),
        lambda d: d.astype({"k": "uint8", "y": "int16"}),
        lambda d: d.assign(x=d.x.map(decimal.Decimal)),
    ],
)
def test_every_type_gives_the_plain_fit(glm, table, convert):
    clean, result = glm(FORMULA, table), glm(FORMULA, convert(table))
    pd.testing.assert_series_equal(result.params, clean.params)
    assert_allclose(result.predict(table), clean.fittedvalues)
    assert_allclose(clean.predict(convert(table)), clean.fittedvalues)


def test_a_categorical_keeps_its_order(glm, table):
    data = table.assign(g=pd.Categorical(table.g, ["c", "a", "b"]))
    assert list(glm("y ~ g", data).params.index) == ["Intercept", "g[T.a]", "g[T.b]"]


@pytest.mark.parametrize("formula", ["y ~ k", "y ~ log(k)", "k ~ x", "y ~ offset(log(k))"])
def test_numbers_stored_as_text_are_refused(glm, table, formula):
    with pytest.raises(sr.DataError, match=r"'k' holds numbers stored as text.*as\.numeric\(k\)"):
        glm(formula, table.astype({"k": str}))


@pytest.mark.parametrize("odd", ["<5", "1,5", "#DIV/0!", "3-"])
def test_the_cell_that_makes_a_column_text_is_named(glm, table, odd):
    data = table.assign(k=table.k.astype(object).mask(table.index == 8, odd))
    with pytest.raises(sr.DataError, match=f"'k' holds numbers stored as text.*'{odd}' in row 8"):
        glm("y ~ k", data)


def test_the_remedies_for_numbers_as_text_work(glm, table):
    data = table.astype({"k": str, "x": str})
    result, clean = glm("y ~ factor(k) + as.numeric(x)", data), glm("y ~ factor(k) + x", table)
    assert_allclose(result.params, clean.params)
    assert_allclose(result.predict(data.assign(x="0.25")), clean.predict(table.assign(x=0.25)))


def test_age_groups_are_a_factor(glm, table):
    data = table.assign(g=table.g.map({"a": "0-4", "b": "5-9", "c": "65+"}))
    assert_allclose(glm("y ~ g", data).params, glm("y ~ g", table).params)


def test_dates_and_repeated_names_are_explained(glm, table):
    with pytest.raises(sr.DataError, match=r"'day' holds datetime.*a date to days"):
        glm("y ~ day", table.assign(day=pd.date_range("2020", periods=60)))
    with pytest.raises(sr.DataError, match="2 columns named 'x'"):
        glm("y ~ x", table.rename(columns={"z": "x"}))
