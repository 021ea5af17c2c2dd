"""The Slovenia stomach cancer data, against Hughes (2022) and R 4.2.2."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spatreg as sr

FORMULA = "O ~ SEc + offset(log(E))"


@pytest.fixture(scope="module")
def build(dataset):
    slovenia = dataset("slovenia194")

    def build(function, family="poisson", **options):
        return function(FORMULA, slovenia.data, graph=slovenia.graph, family=family, **options)

    return build


def test_poisson_glm(build, dataset):
    # R: glm(O ~ SEc + offset(log(E)), poisson), and spdep::moran.test of rstandard, binary weights.
    result = build(sr.glm).fit()
    assert_allclose(result.params, [0.15643496, -0.13683075], atol=1e-7)
    assert_allclose(result.bse, [0.0183944, 0.01966207], atol=1e-6)
    assert_allclose(result.aic_glm, 1152.92679155, atol=1e-5)
    assert_allclose(result.conf_int().loc["SEc"], [-0.175, -0.098], atol=0.0005)
    test = sr.moran_test(result.resid_standardized, graph=dataset("slovenia194").graph)
    assert_allclose([test.statistic, test.z], [0.07957523, 1.93813021], atol=1e-6)
    # R: spdep::lm.morantest of the lm of the working response, with the working weights.
    test = sr.moran_test(result)
    assert_allclose([test.statistic, test.z], [0.07501228, 1.91850340], atol=1e-6)


def test_negative_binomial_glm(build):
    # R: MASS::glm.nb.
    result = build(sr.glm, "negbinomial").fit()
    assert_allclose(result.params, [0.15152502, -0.12394434], atol=1e-7)
    assert_allclose([result.family_params["theta"], result.aic], [20.91689266, 1118.08663736], 1e-6)


@pytest.mark.parametrize(
    ("copula", "value", "aic_cop", "pearson", "published"),
    [
        ("car", 0.28182232, 369.11025255, 0.2574, [-0.177, -0.096]),
        ("leroux", 0.06711464, 370.04624267, 0.0609, [-0.178, -0.094]),
    ],
)
def test_table_4(build, copula, value, aic_cop, pearson, published):
    # R: dense matrices, rstandard and optimize. So many replicates that the seed hardly matters.
    model = build(sr.sgcrm, copula=copula)
    result = model.fit(n_boot=400_000, calibrate=False, seed=0)
    assert result.params.round(3).tolist() == [0.156, -0.137]
    assert_allclose([result.dependence.iloc[0], result.aic_cop], [value, aic_cop], atol=1e-5)
    assert_allclose(result.conf_int().loc["SEc"], published, atol=0.003)
    assert_allclose(model.fit(n_boot=0, residuals="pearson").dependence, pearson, atol=5e-5)
    # The GLM's interval is within that of Table 4 too, so the width is checked against the GLM's.
    widths = [np.ptp(fit.conf_int().loc["SEc"]) for fit in (result, build(sr.glm).fit())]
    assert widths[0] > 1.04 * widths[1]  # The paper's are 1.05 and 1.09 times as wide.
    if copula == "car":  # R's errors are from 4,000 replicates, and so uncertain by 1.1%.
        assert_allclose(result.bse, [0.02100552, 0.02138814], rtol=0.033)


def test_polygons_through_a_shapefile(dataset, tmp_path):
    path = dataset("slovenia").to_file(tmp_path / "slovenia.shp")
    car, leroux = (
        sr.sgcrm(FORMULA, path, family="poisson", copula=copula).fit(n_boot=0)
        for copula in ("car", "leroux")
    )
    assert "queen, 499 edges" in str(car.summary())
    assert_allclose(car.params, [0.1571329, -0.13581984], atol=1e-7)
    assert_allclose([*car.dependence, *leroux.dependence], [0.2162983, 0.0448564], atol=1e-5)
    assert_allclose([car.aic_cop, leroux.aic_cop], [370.8544, 371.6182], atol=1e-4)


def test_overdispersion_is_reported_and_compare_shows_the_gap(build):
    poisson, negative = (build(sr.sgcrm, f).fit(seed=1) for f in ("poisson", "negbinomial"))
    text = " ".join(str(poisson.summary()).split())
    assert "The counts are overdispersed (Pearson dispersion 1.79" in text
    assert "family='negbinomial'" in text
    assert negative.check()
    table = sr.compare(poisson, negative)
    assert_allclose(table["delta_aic_glm"], [1152.92679155 - 1118.08663736, 0], atol=1e-4)
    assert np.isnan(table["delta_aic_cop"]).all()
