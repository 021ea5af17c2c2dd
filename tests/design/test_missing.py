"""Missing values."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import spatreg as sr

FORMULA = "y ~ scale(x) + g + offset(log(E))"


@pytest.mark.parametrize("column", ["x", "g", "E", "y"])
@pytest.mark.parametrize("convert", [pd.DataFrame.copy, pd.DataFrame.convert_dtypes])
def test_raised_by_default_and_dropped_on_request(glm, table, text, column, convert):
    table.index += 100
    data = convert(table.assign(**{column: table[column].drop([103, 110])}))
    with pytest.raises(sr.DataError, match=f"'{column}' in rows 103, 110.*missing='drop'"):
        glm(FORMULA, data)
    result = glm(FORMULA, data, missing="drop")
    pd.testing.assert_series_equal(result.fittedvalues, glm(FORMULA, data.dropna()).fittedvalues)
    assert "Dropped 2 rows with missing values: rows 103, 110" in text(result)


def test_blank_text_is_missing(glm, table):
    table.loc[5, "g"] = " "
    with pytest.raises(sr.DataError, match="'g' in row 5"):
        glm(FORMULA, table)


def test_an_unused_column_may_have_gaps(glm, table):
    assert glm(FORMULA, table.assign(z=np.nan), missing="drop").nobs == 60


def test_an_empty_column_is_named(glm, table):
    with pytest.raises(sr.DataError, match=r"'x' in rows .* No row is complete"):
        glm(FORMULA, table.assign(x=np.nan), missing="drop")


def test_new_rows_with_gaps(glm, table):
    new = table[:3].assign(x=[0, np.nan, 1])
    with pytest.raises(sr.DataError, match="'x' in row 1"):
        glm(FORMULA, table).predict(new)
    assert glm(FORMULA, table, missing="drop").predict(new).isna().tolist() == [False, True, False]


def test_dropped_rows_stay_on_the_map(areas, fit):
    areas.loc[[8, 24, 25, 26, 40], "x"] = np.nan
    result = fit(areas, missing="drop")
    kept = areas.x.notna().to_numpy()
    adjacency = sr.graphs.lattice(7, rook=False).sparse.toarray()

    def deviance(rho):
        covariance = np.linalg.inv(np.diag(adjacency.sum(axis=1)) - rho * adjacency)
        sd = np.sqrt(covariance.diagonal())
        marginal = (covariance / np.outer(sd, sd))[kept][:, kept]
        return -stats.multivariate_normal(cov=marginal).logpdf(result.resid_standardized)

    best = optimize.minimize_scalar(deviance, bounds=(0, 0.9999), options={"xatol": 1e-8})
    assert_allclose(result.dependence["rho"], best.x, rtol=1e-4)
    assert abs(fit(areas[kept]).dependence["rho"] - best.x) > 1e-3
