"""Kriging the satellite data, against GPBoost. Needs the `benchmark` extra.

Both packages maximise Vecchia's likelihood with 20 neighbours, for an exponential covariance with a
nugget, and take degrees as planar. Each fit runs in a process of its own, from the frame to the
intervals. spatreg has one thread, and GPBoost as many as it takes.

With the argument `choose`, spatreg's candidates are compared on the training pixels alone: the
clouds are mirrored in three ways, and the pixels beneath them are held out.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd
from timing import apart, heading, peak_memory, row

import spatreg as sr

COORDS = ["Lon", "Lat"]
TRENDS = {"no": "1", "linear": "Lon + Lat", "quadratic": "poly(Lon, 2) + poly(Lat, 2) + Lon:Lat"}
CHOSEN = "quadratic", True


def ours(training, test, trend, anisotropy):
    field = sr.Exponential(anisotropy=anisotropy, approx="vecchia", neighbors=20)
    with warnings.catch_warnings(action="ignore", category=sr.InputWarning):  # Of the degrees.
        model = sr.sglmm(f"MaskTemp ~ {TRENDS[trend]}", training, spatial=field, coords=COORDS)
    table = model.fit(method="ml").get_prediction(test).summary_frame()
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


def load():
    return pd.DataFrame(sr.datasets.load("satellite").data.drop(columns="geometry"))


def name(trend, anisotropy):
    return f"{trend} trend{', anisotropic' * anisotropy}"


def choose():
    pixels = load().drop(columns="TrueTemp")
    seen = pixels["MaskTemp"].notna().to_numpy().reshape(300, 500)
    heading("Model", "RMSE on held-out training pixels")
    for settings in ((trend, anisotropy) for trend in TRENDS for anisotropy in (False, True)):
        squares = []
        for clear in (seen[::-1, ::-1], seen[::-1], seen[:, ::-1]):
            kept, held = pixels[(seen & clear).ravel()], pixels[(seen & ~clear).ravel()]
            squares.append(np.mean((ours(kept, held, *settings)[0] - held["MaskTemp"]) ** 2))
        row(name(*settings), f"{np.sqrt(np.mean(squares)):.3f}")


def measure(method, *settings):
    pixels = load()
    training = pixels[pixels["MaskTemp"].notna()]
    test = pixels[pixels["MaskTemp"].isna() & pixels["TrueTemp"].notna()]
    method(training[::200], training[1:10], *settings)
    start = time.perf_counter()
    mean, low, high = method(training, test[COORDS], *settings)
    elapsed, truth = time.perf_counter() - start, test["TrueTemp"].to_numpy()
    errors = f"{np.sqrt(np.mean((truth - mean) ** 2)):.3f}", f"{np.abs(truth - mean).mean():.3f}"
    coverage = f"{np.mean((low <= truth) & (truth <= high)):.1%}"
    return elapsed, *errors, coverage, f"{peak_memory():.2f} GB"


def compare():
    results = {"GPBoost, linear trend": apart(measure, gpboost)}
    for settings in (("linear", False), CHOSEN):
        results[f"spatreg, {name(*settings)}"] = apart(measure, ours, *settings)
    heading("Fit", "Time", "Ratio", "RMSE", "MAE", "Coverage", "Peak")
    peer = results["GPBoost, linear trend"][0]
    for label, (elapsed, *figures) in results.items():
        row(label, f"{elapsed:.0f} s", f"{peer / elapsed:.1f}×", *figures)


if __name__ == "__main__":
    choose() if sys.argv[1:] == ["choose"] else compare()
