"""The infant mortality analysis against the dense eigendecomposition that R's begins with.

spatreg's time runs from the formula and the frame to the intervals, the Moran basis included. The
decomposition's leaves out forming the operator, and may use every core.
"""

import numpy as np
from timing import INFANT, heading, medians, row

import spatreg as sr

if __name__ == "__main__":
    infant = sr.datasets.load("infant")

    def build():
        return sr.rsr(INFANT, infant.data, graph=infant.graph, family="poisson", rank=50)

    design = build().design
    basis = np.linalg.qr(design.matrix)[0]
    away = np.eye(len(basis)) - basis @ basis.T
    operator = away @ (design.space.adjacency @ away)
    dense, ours = medians([lambda: np.linalg.eigh(operator), lambda: build().fit().conf_int()], 3)
    heading("Dense eigendecomposition", "`rsr` by Laplace", "Ratio")
    row(f"{dense:.2f} s", f"{ours:.2f} s", f"{ours / dense:.2f}")
