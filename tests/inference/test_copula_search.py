"""Searches over several parameters, against brute force on dense matrices."""

from itertools import product

import numpy as np
import pytest

import spatreg as sr
from spatreg.studies.scenarios import irregular
from tests.simulated import XY, objective, point_correlation

RANGES = np.geomspace(0.002, 3, 20)
GRIDS = {"nugget": np.linspace(0.01, 0.97, 13), "smoothness": np.geomspace(0.1, 1.8, 7)}


def noisy_surface(seed):
    """A smooth surface under heavy noise, which without a nugget looks like independence."""
    frame, _ = irregular(100)
    truth = {
        "family": sr.families.Gaussian(scale=1),
        "copula": sr.Exponential(range=0.5, nugget=0.7),
    }
    return frame.assign(v=sr.simulate("~ 1", frame, params=[0], coords=XY, **truth, seed=seed)[0])


@pytest.mark.parametrize(
    ("copula", "other"),
    [
        (sr.Exponential(nugget=True), "nugget"),
        (sr.SquaredExponential(nugget=True), "nugget"),
        (sr.PoweredExponential(), "smoothness"),
    ],
    ids=repr,
)
def test_no_point_of_a_grid_beats_the_second_stage(copula, other):
    for seed in range(4):
        frame = noisy_surface(seed)
        result = sr.sgcrm("v ~ 1", frame, coords=XY, copula=copula).fit(n_boot=0)
        points = frame[list(XY)].to_numpy()
        residuals = result.resid_standardized
        least = min(
            objective(point_correlation(copula.name, points, reach, **{other: value}), residuals)
            for reach, value in product(RANGES, GRIDS[other])
        )
        assert result.converged
        assert result.aic_cop - 4 < least + 1e-6


@pytest.mark.parametrize(
    ("name", "formula", "family", "reach"),
    [
        ("fish", "ABUND ~ 1", "poisson", 40),
        pytest.param("spain", "obs ~ offset(log(exp))", "negbinomial", 1e5, marks=pytest.mark.slow),
    ],
)
def test_noisy_counts_do_not_hide_a_long_range(dataset, name, formula, family, reach):
    free, fixed = (
        sr.sgcrm(formula, dataset(name).data, family=family, copula=copula).fit(n_boot=0)
        for copula in (sr.Exponential(nugget=True), sr.Exponential(range=reach, nugget=True))
    )
    assert free.aic_cop - 4 <= fixed.aic_cop - 2


def test_a_joint_fit_finds_an_optimum_far_from_the_two_stage_estimate(dataset):
    fish = dataset("fish").data
    free, fixed = (
        sr.copcar("ABUND ~ 1", fish, family="poisson", copula=copula).fit(method="dt", cov=None)
        for copula in (
            sr.SquaredExponential(nugget=True),
            sr.SquaredExponential(range=2000, nugget=True),
        )
    )
    assert free.objective >= fixed.objective
