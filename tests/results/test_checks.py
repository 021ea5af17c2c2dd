"""Each warning appears when it should, and seldom otherwise."""

import numpy as np
import pytest

import spatreg as sr
from tests.simulated import TRUE_FAMILIES, XY, sample, trials_of


def flags(result):
    return {flag.name: str(flag) for flag in result.check().flags}


@pytest.mark.parametrize(
    ("truth", "family", "name", "remedy"),
    [
        ("negbinomial", "poisson", "overdispersion", "family='negbinomial'"),
        ("zinb", "zip", "overdispersion", "family='zinb'"),
        ("zip", "poisson", "zeros", "'zip'"),
    ],
)
def test_the_wrong_family(truth, family, name, remedy):
    frame, _ = sample(truth, size=500, level=2.0)
    assert remedy in flags(sr.glm("v ~ w", frame, family=family).fit())[name]


@pytest.mark.parametrize(("family", "parameter"), [("negbinomial", "theta"), ("zip", "zero_prob")])
def test_a_needless_parameter(family, parameter):
    frame, _ = sample("binomial", trials=6, level=0.0)
    message = flags(sr.glm("v ~ w", frame, family=family).fit())["boundary"]
    assert message.startswith(f"{parameter} is on its boundary")
    assert "family='poisson'" in message


def test_dependence_left_by_a_glm_or_a_weak_copula():
    frame, graph = sample("gaussian", sr.CAR(0.98), size=400)
    assert "sr.sgcrm" in flags(sr.glm("v ~ w", frame, graph=graph).fit())["dependence"]
    weak = sr.sgcrm("v ~ w", frame, graph=graph, copula=sr.CAR(0.1)).fit(n_boot=0)
    assert "another copula" in flags(weak)["dependence"]


def test_a_range_beyond_the_map():
    frame, _ = sample("gaussian")
    frame["v"] = frame.y + 0.01 * frame.v
    assert "beyond the map" in flags(sr.sgcrm("v ~ 1", frame, coords=XY).fit(n_boot=0))["range"]


@pytest.mark.parametrize("family", TRUE_FAMILIES)
@pytest.mark.slow
def test_true_models_are_seldom_flagged(family):
    verdicts = []
    for seed in range(20):
        frame, graph = sample(
            family, sr.CAR(0.8), size=400, seed=seed, level=1.5 * (family != "binomial")
        )
        model = sr.sgcrm("v ~ w", frame, graph=graph, family=family, trials=trials_of(family))
        verdicts.append(model.fit(n_boot=0).check().ok)
    assert np.mean(verdicts) >= 0.85


def test_overdispersion_is_not_blamed_on_the_copula():
    frame, graph = sample(sr.families.NegativeBinomial(theta=1), sr.CAR(0.9), size=500, level=2.0)
    result = sr.sgcrm("v ~ w", frame, graph=graph, family="poisson").fit(n_boot=0)
    assert "Overdispersion can cause this" in flags(result)["dependence"]
