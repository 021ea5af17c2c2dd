"""Kriging the satellite data, against GPBoost on the same model. Needs the `benchmark` extra.

The model is that of Heaton et al. (2019): a linear trend in longitude and latitude, which are taken
as planar, and an exponential covariance with a nugget. Both packages maximise Vecchia's likelihood
with 20 neighbours, and predict from 40. Each runs in a process of its own, from the frame to the
intervals. spatreg has one thread, and GPBoost as many as it takes.
"""

import time
import warnings

import numpy as np
import pandas as pd
from timing import apart, heading, peak_memory, row

import spatreg as sr

COORDS = ["Lon", "Lat"]


def ours(training, test):
    field = sr.Exponential(approx="vecchia", neighbors=20)
    with warnings.catch_warnings(action="ignore", category=sr.InputWarning):  # Of the degrees.
        fit = sr.sglmm("MaskTemp ~ Lon + Lat", training, spatial=field, coords=COORDS).fit(
            method="ml"
        )
    table = fit.get_prediction(test).summary_frame()
    return table[["mean", "obs_ci_lower", "obs_ci_upper"]].to_numpy().T


def gpboost(training, test):
    from gpboost import GPModel

    old, new = training[COORDS].to_numpy(), test[COORDS].to_numpy()
    model = GPModel(
        gp_coords=old, cov_function="exponential", gp_approx="vecchia", num_neighbors=20
    )
    model.fit(y=training["MaskTemp"].to_numpy(), X=np.c_[np.ones(len(old)), old])
    found = model.predict(
        gp_coords_pred=new, X_pred=np.c_[np.ones(len(new)), new], predict_var=True
    )
    return found["mu"] + np.outer([0, -1.96, 1.96], np.sqrt(found["var"]))


def measure(method):
    pixels = pd.DataFrame(sr.datasets.load("satellite").data.drop(columns="geometry"))
    training = pixels[pixels["MaskTemp"].notna()]
    test = pixels[pixels["MaskTemp"].isna() & pixels["TrueTemp"].notna()]
    method(training[:500], training[500:510])
    start = time.perf_counter()
    mean, low, high = method(training, test[COORDS])
    elapsed, truth = time.perf_counter() - start, test["TrueTemp"].to_numpy()
    errors = f"{np.sqrt(np.mean((truth - mean) ** 2)):.3f}", f"{np.abs(truth - mean).mean():.3f}"
    coverage = f"{np.mean((low <= truth) & (truth <= high)):.1%}"
    return elapsed, *errors, coverage, f"{peak_memory():.2f} GB"


if __name__ == "__main__":
    heading("Package", "Time", "Ratio", "RMSE", "MAE", "Coverage", "Peak")
    results = {"spatreg": apart(measure, ours), "GPBoost": apart(measure, gpboost)}
    for name, (elapsed, *figures) in results.items():
        row(name, f"{elapsed:.1f} s", f"{elapsed / results['spatreg'][0]:.1f}", *figures)
