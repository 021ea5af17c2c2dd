"""What several kinds of fit have: a status, replicates, a sampling distribution and findings."""

from collections.abc import Iterable

import numpy as np

from spatreg.checks.verdict import Finding
from spatreg.inference.bootstrap import Bootstrap
from spatreg.inference.irls import Status
from spatreg.inference.spread import Spread
from spatreg.inference.uncertainty import Percentile, Symmetric
from spatreg.linalg.arrays import Array, Indices
from spatreg.schema.archive import Document
from spatreg.schema.scales import Scales

STATUSES = {"converged": Status.CONVERGED, "separated": Status.SEPARATED, "failed": Status.FAILED}
STATUS_WORDS = {status: word for word, status in STATUSES.items()}


def record_outcomes(status: Indices) -> Document:
    """Which replicates did not converge, and why."""
    return {"separated": status == Status.SEPARATED, "failed": status == Status.FAILED}


def restore_outcomes(saved: Document) -> Indices:
    causes = [saved["separated"], saved["failed"]]
    return np.select(causes, [Status.SEPARATED, Status.FAILED], Status.CONVERGED)


def record_spread(spread: Spread | None, scales: Scales) -> Document | None:
    if spread is None:
        return None
    bootstrap = None
    if spread.sample is not None:
        bootstrap = {
            "replicates": scales.record(spread.sample.coefficients),
            "intervals": "symmetric" if spread.intervals is Symmetric else "percentile",
            **record_outcomes(spread.sample.status),
        }
    return {
        "working_covariance": spread.covariance,
        "n_simulated": spread.n_simulated,
        "local": spread.is_local,
        "bootstrap": bootstrap,
    }


def restore_spread(saved: Document | None, point: Array, scales: Scales) -> Spread | None:
    if saved is None:
        return None
    sample = None
    intervals = Percentile
    if (bootstrap := saved["bootstrap"]) is not None:
        sample = Bootstrap(scales.restore(bootstrap["replicates"]), restore_outcomes(bootstrap))
        intervals = {"symmetric": Symmetric, "percentile": Percentile}[bootstrap["intervals"]]
    return Spread(
        estimate=point,
        covariance=saved["working_covariance"],
        n_simulated=saved["n_simulated"],
        sample=sample,
        intervals=intervals,
        is_local=saved.get("local", False),
    )


def record_findings(findings: Iterable[Finding]) -> list[Document]:
    return [
        {"name": each.name, "message": each.message, "remedy": each.remedy, "noted": each.noted}
        for each in findings
    ]


def restore_findings(saved: list[Document]) -> list[Finding]:
    return [
        Finding(
            name=each["name"], message=each["message"], remedy=each["remedy"], noted=each["noted"]
        )
        for each in saved
    ]
