import numpy as np
import pytest
import statsmodels.api as sm

import spatreg as sr
from tests.fields import mapped


def test_every_row_of_a_validation_has_the_first_model_s_theta():
    frame, _ = mapped("negbinomial", rows=3)
    folds = np.arange(len(frame)) % 2
    models = {
        "zip": sr.glm("v ~ w", frame, family="zip"),
        "first": sr.glm("v ~ w", frame, family="negbinomial"),
        "wide": sr.glm("v ~ w", frame, family=sr.families.NegativeBinomial(theta=0.05)),
        "poisson": sr.glm("v ~ w", frame, family="poisson"),
    }
    for names in (["first", "wide", "poisson"], ["zip", "first", "wide"]):
        table = sr.cross_validate({name: models[name] for name in names}, folds=folds, by_row=True)
        without = ["zip", "null"] if "zip" in names else []
        assert table.loc[without, "deviance"].isna().all()
        for fold in (0, 1):
            held = folds == fold
            trained = sr.glm("v ~ w", frame[~held], family="negbinomial").fit()
            family = sm.families.NegativeBinomial(alpha=1 / trained.family_params["theta"])
            for name in {*names, "null"} - {*without}:
                rows = table.loc[name][held]
                expected = family.deviance(frame.v[held], rows["mean"])
                assert rows["deviance"].sum() == pytest.approx(expected, rel=1e-5)
