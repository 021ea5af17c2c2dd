import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import spatreg as sr
from tests.scattered import XY, places, scattered


@pytest.mark.parametrize("angle", [None, 100])
def test_the_classes_are_those_of_all_pairs(angle):
    frame, (i, j) = scattered(), np.triu_indices(80, 1)
    residuals = smf.ols("v ~ w", frame).fit().resid.to_numpy()
    east, north = (places(frame)[i] - places(frame)[j]).T
    pairs = pd.DataFrame(
        {"distance": np.hypot(east, north), "half": (residuals[i] - residuals[j]) ** 2 / 2}
    )
    if angle:
        pairs = pairs[np.abs(np.degrees(np.arctan2(north, east)) % 180 - angle) < 22.5]
    groups = pairs.groupby(pd.cut(pairs.distance, np.linspace(0, 0.6, 7)), observed=True)
    table = sr.variogram("v ~ w", frame, bins=6, max_distance=0.6, angle=angle, **XY).table
    assert_allclose(table, np.c_[groups.mean(), groups.size()])


def test_the_curve_recovers_the_process():
    result = sr.variogram(
        "v ~ w", scattered(size=1500, range=0.04), max_distance=0.25, bins=25, **XY
    )
    assert_allclose(result.params[["variance", "range"]], [0.6, 0.04], rtol=0.25)
    assert result.params["nugget"] == pytest.approx(0.09, abs=0.05)
    line = result.plot().lines[0]
    assert_allclose(line.get_ydata(), result.curve(line.get_xdata()))


def test_a_kriging_fit_brings_its_own_curve():
    fit = sr.sglmm("v ~ w", scattered(), spatial=sr.Exponential(anisotropy=(4, 30)), **XY).fit(
        method="reml"
    )
    along, across = (sr.variogram(fit, angle=angle).params for angle in (30, 120))
    assert_allclose([along["range"], across["range"]], fit.dependence["range"] * np.array([2, 0.5]))
    assert along["nugget"] == fit.dependence["nugget"]
    with pytest.raises(sr.SpatregError, match="isotropic kernel"):
        sr.variogram(fit, spatial="icar")
