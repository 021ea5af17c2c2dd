"""Areas and strata without population."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import spatreg as sr
from tests.contract.cases import QUICK, each, text, towns

EMPTY = [4, 30]
FORMULA = "count ~ x + offset(log(E))"


def emptied(data, *columns):
    data.loc[data.index[EMPTY], list(columns)] = 0
    return data


@each(QUICK, lambda case: case.family == "poisson", costly=True)
def test_an_area_without_exposure_is_one_without_a_response(case):
    data = emptied(case.data(), "E", case.response)
    result, labels = case.fit(data), data.index[EMPTY]
    unanswered = case.data().astype({case.response: float})
    unanswered.loc[labels, case.response] = np.nan
    reference = case.fit(unanswered, missing="drop")
    assert_allclose(result.params, reference.params, rtol=1e-6)
    assert_allclose(result.bse, reference.bse, rtol=1e-6)
    assert f"no information, in rows {labels[0]!r}, {labels[1]!r}" in text(result)

    table = result.get_prediction(data).summary_frame()
    assert (table.loc[labels] == 0).all(axis=None)
    assert_allclose(table["mean"].drop(labels), reference.predict(data.drop(labels)), rtol=1e-6)
    if case.latent:
        assert (result.fittedvalues[labels] == 0).all()
        assert (result.simulate(5, seed=1).loc[labels] == 0).all(axis=None)
        risks = [getattr(fit, "count", fit).risk() for fit in (result, reference)]
        assert_allclose(*risks, rtol=1e-5)


@pytest.mark.parametrize("model", [sr.glm, sr.sgcrm, sr.sglmm])
@pytest.mark.parametrize("response", ["count", "cbind(count, n - count)"])
def test_an_area_without_trials_gets_a_probability(model, response):
    data = emptied(towns().assign(n=40), "n", "count")
    options = {"family": "binomial", "trials": "n" if response == "count" else None}
    settings = {"n_boot": 20, "calibrate": False, "seed": 1} if model is sr.sgcrm else {}
    result = model(f"{response} ~ x", data, **options).fit(**settings)
    unanswered = data.assign(count=data["count"].where(data["n"] > 0), n=data["n"].clip(1))
    reference = model(f"{response} ~ x", unanswered, missing="drop", **options).fit(**settings)
    assert_allclose(result.params, reference.params)
    for conditional in (False, True) if model is not sr.glm else (False,):
        table = result.get_prediction(data.iloc[EMPTY], conditional=conditional).summary_frame()
        expected = reference.predict(unanswered.iloc[EMPTY], conditional=conditional)
        assert_allclose(table["mean"], expected)
        assert table["obs_ci_upper"].isna().all()


def test_pennsylvanias_stratum_without_people(dataset):
    data = dataset("pennsylvania").data
    formula = "cases ~ age + gender + offset(log(population))"
    result = sr.sglmm(formula, data, family="poisson", area="county").fit(method="ml")
    (row,) = data.index[data["population"] == 0]
    twins = (data[["county", "age", "gender"]] == data.loc[row, ["county", "age", "gender"]]).all(
        axis=1
    )
    assert (result.nobs, twins.sum()) == (len(data) - 1, 2)
    assert_allclose(*result.risk()[twins].to_numpy())


def test_cases_without_population_are_refused():
    data = emptied(towns(), "E")
    with pytest.raises(sr.DataError, match=r"count is not zero in rows 'town.*Correct the popul"):
        sr.glm(FORMULA, data, family="poisson")
    with pytest.raises(sr.DataError, match="Every row has zero exposure"):
        sr.glm(FORMULA, data.assign(E=0), family="poisson")
    with pytest.raises(sr.DataError, match="not finite"):
        sr.glm("level ~ offset(log(E))", emptied(data, "level"))


@pytest.mark.parametrize("term", ["share", "I(present / E)"])
def test_a_share_of_nobody_leaves_the_area_on_the_map(term):
    data = emptied(towns(), "E", "count", "present").eval("share = present / E")
    model = sr.sglmm(f"count ~ {term} + offset(log(E))", data, family="poisson", spatial="icar")
    result = model.fit(method="ml")
    assert "No risk is given for rows 'town" in text(result)
    assert result.risk().index.equals(data.index.delete(EMPTY))
    assert np.isfinite(result.spatial_effect[data.index]).all()


@pytest.mark.parametrize(("zero", "n_rows"), [("~ x", 63), ("~ log(E)", 61)])
def test_both_parts_of_a_hurdle_leave_the_areas_out(zero, n_rows, tmp_path):
    data = emptied(towns(), "E", "catch")
    result = sr.hurdle("catch ~ offset(log(E))", data, zero=zero, spatial="icar").fit(method="ml")
    assert (result.presence.nobs, len(result.fittedvalues)) == (61, n_rows)
    assert result.exceedance(1).notna().sum() == 61
    result.save(tmp_path / "fit")
    pd.testing.assert_frame_equal(sr.load(tmp_path / "fit").augment(), result.augment())


def test_a_simulation_has_zeros_there():
    data = emptied(towns(), "E")
    draws = sr.simulate("~ offset(log(E))", data, params=[2], family="poisson", n=3, seed=1)
    assert_array_equal(np.flatnonzero(draws.sum(axis=1) == 0), EMPTY)


def test_the_projected_graph_moves_them_too():
    graphs = [sr.graphs.spock(FORMULA, data) for data in (towns(), emptied(towns(), "E"))]
    assert graphs[0] == graphs[1]
