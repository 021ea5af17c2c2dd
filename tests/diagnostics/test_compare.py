import numpy as np
import pytest
from numpy.testing import assert_allclose

import spatreg as sr
from tests.fields import mapped
from tests.simulated import sample


def test_only_comparable_criteria_get_a_gap():
    frame, graph = sample("negbinomial", sr.CAR(0.9))

    def fit(family, copula, data=frame, graph=graph):
        return sr.sgcrm("v ~ w", data, graph=graph, family=family, copula=copula).fit(n_boot=0)

    fits = {
        "car": fit("poisson", "car"),
        "leroux": fit("poisson", "leroux"),
        "negative": fit("negbinomial", "car"),
        "gaussian": fit("gaussian", "car"),
        "fewer": fit("poisson", "car", frame[:100], graph[:100][:, :100]),
    }
    table = sr.compare(fits)
    glm = np.array([fit.aic_glm for fit in fits.values()])
    cop = np.array([fit.aic_cop for fit in fits.values()])
    assert list(table.index) == list(fits)
    assert_allclose(table["delta_aic_glm"], [*(glm[:3] - glm[:3].min()), np.nan, np.nan])
    assert_allclose(table["delta_aic_cop"], [*(cop[:2] - cop[:2].min()), np.nan, np.nan, np.nan])
    assert "AIC_glm not comparable" in table["note"]["gaussian"]
    assert "AIC_cop only against leroux" in table["note"]["car"]


def test_labels_and_bad_input():
    frame, _ = sample()
    model = sr.glm("v ~ w", frame, family="poisson")
    table = sr.compare(model.fit(), model.fit(), mine=model.fit())
    assert list(table.index) == ["poisson glm", "poisson glm (2)", "mine"]
    with pytest.raises(sr.SpatregError, match=r"\.fit\(\)"):
        sr.compare(model)


def test_an_unreliable_criterion_ranks_nothing():
    frame, graph = mapped(level=3)
    shared = {"formula": "v ~ w", "data": frame, "graph": graph, "family": "poisson"}
    fits = {f"tau {tau}": sr.sglmm(**shared, spatial=sr.ICAR(tau=tau)).fit() for tau in (3, 4)}
    table = sr.compare(fits)
    assert table["note"].str.contains("DIC and WAIC unreliable").all()
    assert table[["delta_dic", "delta_waic"]].isna().all(axis=None)
    assert_allclose(table["delta_loo"], table["loo"] - table["loo"].min())


def test_an_unreliable_criterion_sets_no_other_fit_s_gap():
    frame, graph = mapped(level=3, spread=0.05)
    shared = {"formula": "v ~ w", "data": frame, "graph": graph, "family": "poisson"}
    fits = {tau: sr.sglmm(**shared, spatial=sr.ICAR(tau=tau)).fit() for tau in (0.1, 300, 3000)}
    table = sr.compare(fits)
    assert table["note"].str.contains("DIC").tolist() == [True, False, False]
    sound = table["dic"].iloc[1:]
    assert_allclose(table["delta_dic"], [np.nan, *(sound - sound.min())])
