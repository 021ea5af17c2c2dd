"""Wrote this folder's fits, and what they reported, under spatreg 0.1.0. Never run it again."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import spatreg as sr

FITS = {
    "conditions": ("y ~ I((a > 0) + (b > 0)) + pmax(a, b, k) + urban:a", "formulaic"),
    "terms": ("y ~ ifelse(code == 1, a, b) + (a + k) %in% (b + urban)", "patsy"),
    "refused": ("y ~ a + (a - 5)^2 + I(log(b) > 0)", "formulaic"),
    "offset": ("y ~ a + offset((a > 0) + (b > 0))", "formulaic"),
    "response": ("I(y + ((a > 0) + (b > 0))) ~ a", "patsy"),
    "baselines": (
        "y ~ town + relevel(factor(k + 1), ref=2) + ifelse(a > 0, 'Up', 'down')",
        "formulaic",
    ),
}

if __name__ == "__main__":
    assert sr.__version__ == "0.1.0"
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(30, 3)).round(2), columns=["y", "a", "b"])
    table["k"] = np.arange(30) % 3
    table["code"] = table["k"].astype(str)
    table["urban"] = rng.random(30) < 0.5
    table["town"] = rng.choice(["Évora", "Faro", "Porto"], 30)
    folder = Path(__file__).parent
    reported = {}
    for name, (formula, engine) in FITS.items():
        result = sr.glm(formula, table, formula_engine=engine).fit()
        result.save(folder / f"{name}.spatreg")
        reported[name] = {
            "params": result.params.to_dict(),
            "predicted": result.predict(table[:4].assign(a=-table["a"])).tolist(),
        }
    (folder / "reported.json").write_text(json.dumps(reported, indent=1) + "\n")
