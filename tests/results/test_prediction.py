import geopandas
import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special

import spatreg as sr
from tests.simulated import (
    TRUE_FAMILIES,
    XY,
    areal_correlation,
    point_correlation,
    sample,
    trials_of,
)

PLAIN = {"n_boot": 500, "calibrate": False, "seed": 1}


def hide(frame, count):
    return frame.assign(v=frame.v.where(frame.index >= count))


def test_marginal_means_against_statsmodels():
    frame, _ = sample("poisson")
    new = frame[:9].assign(x=3.0)
    ours = sr.glm("v ~ w + offset(x)", frame, family="poisson").fit().get_prediction(new)
    peer = sm.GLM(frame.v, sm.add_constant(frame.w), sm.families.Poisson(), offset=frame.x)
    theirs = peer.fit(tol=1e-13).get_prediction(sm.add_constant(new.w), offset=new.x)
    assert_allclose(ours.summary_frame().iloc[:, :4], theirs.summary_frame(), rtol=1e-6)


def test_a_gaussian_observations_interval():
    frame, _ = sample("gaussian", size=20)
    result = sr.glm("v ~ w", frame).fit()
    table = result.get_prediction().summary_frame(0.1)
    half = special.ndtri(0.95) * np.sqrt(result.family_params["scale"] + table["mean_se"] ** 2)
    assert_allclose(table["obs_ci_upper"] - table["mean"], half, rtol=1e-5)


def test_an_ordinal_means_error_includes_the_thresholds():
    frame, _ = sample("ordinal", size=400)
    table = sr.glm("v ~ 1", frame, family="ordinal").fit().get_prediction().summary_frame()
    assert_allclose(table["mean_se"], frame.v.sem(), rtol=0.1)


@pytest.mark.parametrize(
    ("copula", "tolerance"),
    [
        (sr.CAR(0.9), 1e-6),
        (sr.SAR(0.7), 1e-6),
        (sr.Matern(range=0.1, smoothness=1, nugget=0.2), 1e-6),
        (sr.Exponential(range=0.1, approx="vecchia"), 0.02),
        (sr.Exponential(range=0.1, approx="taper", taper_range=500), 0.02),
    ],
    ids=repr,
)
def test_gaussian_conditional_prediction_is_kriging(copula, tolerance):
    frame, graph = sample("gaussian", copula)
    areal = not hasattr(copula, "range")
    place = {"graph": graph} if areal else {"coords": XY}
    result = sr.sgcrm("v ~ w", hide(frame, 20), copula=copula, missing="drop", **place).fit(**PLAIN)
    if areal:
        matrix = areal_correlation(copula.name, graph, copula.rho)
    else:
        matrix = point_correlation(copula.name, frame[list(XY)], **result.dependence)
    weights = np.linalg.solve(matrix[20:, 20:], matrix[20:, :20]).T
    exog = sm.add_constant(frame.w).to_numpy()
    mean = exog[:20] @ result.params + weights @ result.resid_response
    lever = exog[:20] - weights @ exog[20:]
    error = np.sqrt(np.einsum("ij,jk,ik->i", lever, result.cov_params(), lever))
    variance = result.family_params["scale"] * (1 - np.diag(weights @ matrix[20:, :20]))
    for newdata in (None, frame[:20][::-1]):
        table = result.get_prediction(newdata, conditional=True).summary_frame().sort_index()
        assert_allclose(table["mean"], mean, atol=tolerance)
        assert_allclose(table["mean_se"], error, atol=tolerance)
        upper = mean + special.ndtri(0.975) * np.sqrt(variance + error**2)
        assert_allclose(table["obs_ci_upper"], upper, atol=2 * tolerance)


@pytest.mark.parametrize("family", ["binomial", "poisson", "ordinal"])
@pytest.mark.parametrize(
    "copula",
    [sr.CAR(0.95), sr.Exponential(range=0.6), sr.Exponential(range=0.6, approx="vecchia")],
    ids=repr,
)
@pytest.mark.filterwarnings("ignore::spatreg.ConvergenceWarning")
@pytest.mark.slow
def test_discrete_conditional_means_against_rejection_sampling(family, copula):
    frame, graph = sample(size=8)
    frame["v"] = [np.nan, np.nan, 1, 0, 0, 1, 1, 1 + (family != "binomial")]
    place = {"coords": XY} if hasattr(copula, "range") else {"graph": graph}
    result = sr.sgcrm("v ~ 1", frame, family=family, copula=copula, missing="drop", **place).fit(
        n_boot=0
    )
    truth = {"params": result.params, "family": family}
    if family == "ordinal":
        truth = {"params": [], "family": sr.families.Ordinal(thresholds=result.params)}
    batches = (
        sr.simulate("~ 1", frame, copula=copula, n=2_000_000, seed=s, **truth, **place).to_numpy()
        for s in range(1 if family == "binomial" else 3)
    )
    observed = frame[["v"]].to_numpy()[2:]
    kept = np.hstack([draws[:2, (draws[2:] == observed).all(axis=0)] for draws in batches])
    slack = 4 * kept.std(axis=1).max() / np.sqrt(kept.shape[1]) + 0.005
    assert slack < 0.1
    assert_allclose(result.predict(conditional=True), kept.mean(axis=1), atol=slack)
    if family == "ordinal":
        assert_allclose(
            result.predict_proba(conditional=True)["0"], (kept == 0).mean(axis=1), atol=slack
        )


@pytest.mark.parametrize("family", TRUE_FAMILIES)
@pytest.mark.filterwarnings("ignore:Of 100 bootstrap replicates")
@pytest.mark.slow
def test_conditioning_helps_and_its_intervals_cover(family):
    frame, _ = sample(family, sr.Exponential(range=0.15), size=700, level=0.5)
    trials = trials_of(family)
    model = sr.sgcrm("v ~ w", frame[300:], coords=XY, family=family, trials=trials)
    fit = model.fit(n_boot=100, seed=1)
    new = frame[:300].assign(v=frame.v / (trials or 1))
    table = fit.get_prediction(new, conditional=True).summary_frame(0.1)
    assert ((table["mean"] - new.v) ** 2).mean() < 0.8 * ((fit.predict(new) - new.v) ** 2).mean()
    covered = new.v.between(table["obs_ci_lower"], table["obs_ci_upper"]).mean()
    assert 0.83 < covered < (1.01 if fit.family.has_point_masses else 0.97)


def test_new_points_in_another_crs_are_reprojected():
    frame, _ = sample("gaussian", sr.Exponential(range=0.1))
    points = geopandas.points_from_xy(5e5 + 1e4 * frame.x, 5e6 + 1e4 * frame.y, crs=32633)
    layer = geopandas.GeoDataFrame(frame, geometry=points)
    for crs, other in [(32633, 4326), (4326, 3857)]:
        result, new = sr.sgcrm("v ~ w", layer[20:].to_crs(crs)).fit(n_boot=0), layer[:20]
        expected = result.predict(new.to_crs(crs), conditional=True)
        assert_allclose(result.predict(new.to_crs(other), conditional=True), expected, atol=1e-6)
    with pytest.raises(sr.DataError, match="new data have no CRS"):
        result.predict(new.set_crs(None, allow_override=True), conditional=True)


def test_areas_are_matched_by_ids_and_must_be_unobserved(counties):
    data = counties.assign(SID74=counties.SID74.where(counties.index > 2))
    options = {"family": "poisson", "missing": "drop", "ids": "FIPS"}
    result = sr.sgcrm("SID74 ~ offset(log(BIR74))", data, **options).fit(n_boot=0)
    new = counties.iloc[[2, 0]].reset_index(drop=True)
    assert_allclose(result.predict(new, conditional=True), result.predict(conditional=True)[[2, 0]])
    with pytest.raises(sr.DataError, match="already observed in row 5"):
        result.predict(counties.iloc[[5]], conditional=True)
    with pytest.raises(sr.DataError, match="the map has none"):
        result.predict(new.assign(FIPS="0"), conditional=True)
    with pytest.raises(sr.DataError, match="Every row is observed"):
        sr.sgcrm("SIDR74 ~ 1", counties).fit(n_boot=0).predict(conditional=True)
    with pytest.raises(sr.NotAvailableError, match="no spatial part"):
        sr.glm("SIDR74 ~ 1", counties).fit().predict(conditional=True)


@pytest.mark.filterwarnings("ignore::spatreg.ConvergenceWarning")
def test_limits_stay_positive_when_eta_is_uncertain_in_sign(counties):
    data = counties.assign(share=(counties.NWBIR74 / counties.BIR74).where(counties.index > 0))
    family = sr.families.Gamma("inverse")
    result = sr.sgcrm("share ~ AREA", data, family=family, missing="drop").fit(seed=1)
    for conditional in (False, True):
        row = result.get_prediction(data[:1], conditional=conditional).summary_frame().iloc[0]
        assert 0 < row["mean_ci_lower"] <= row["mean"] <= row["mean_ci_upper"]
        assert 0 < row["obs_ci_lower"] < row["mean"] < row["obs_ci_upper"]
