"""The default sgcrm and BYM2 on a million areas, in units of one CHOLMOD factorisation.

That is the numeric factorisation alone of the map's CAR precision, through cvxopt, which is in the
``benchmark`` extra. It is timed before and after each fit. A fit runs in a process of its own, from
the frame to the summary, and its memory is that whole process's. Arguments choose fits by name.
"""

import pickle
import statistics
import sys
import tempfile
import warnings
from pathlib import Path

from models import FITS, prepared
from scipy import sparse
from timing import apart, heading, peak_memory, row, seconds

import spatreg as sr

SIZE = 1_000_000


def simulate(name, path):
    path.write_bytes(pickle.dumps(FITS[name][1](SIZE)))


def cholmod_times(path):
    from cvxopt import cholmod, spmatrix

    graph = pickle.loads(path.read_bytes())[1]["graph"].astype(float)
    lower = sparse.tril(sparse.diags_array(graph.sum(axis=1)) - 0.9 * graph)
    matrix = spmatrix(lower.data, lower.row.tolist(), lower.col.tolist())
    factor = cholmod.symbolic(matrix)
    cholmod.numeric(matrix, factor)  # The first also allocates the factor.
    return [seconds(lambda: cholmod.numeric(matrix, factor)) for _ in range(3)]


def fit(name, path):
    warnings.simplefilter("ignore", sr.SlowFitWarning)
    prepared(name, 500)()
    frame, arguments = pickle.loads(path.read_bytes())
    model = FITS[name][0]
    return seconds(lambda: model("v ~ w", frame, **arguments).fit().summary()), peak_memory()


if __name__ == "__main__":
    heading("Model", "Time", "CHOLMOD", "Factorisations", "Peak")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data.pickle"
        for name in sys.argv[1:] or ["sgcrm", "sgcrm, a latent field", "sglmm (BYM2)"]:
            apart(simulate, name, path)
            before = apart(cholmod_times, path)
            ours, peak = apart(fit, name, path)
            unit = statistics.median(before + apart(cholmod_times, path))
            row(name, f"{ours:.0f} s", f"{unit:.2f} s", f"{ours / unit:.0f}", f"{peak:.1f} GB")
