"""Which functions write and read the state of each model."""

from collections.abc import Callable
from typing import Any

from spatreg.models.latent import TITLES
from spatreg.results.base import Results
from spatreg.saving import automodels, copcar, glm, latent, sgcrm
from spatreg.saving.archive import Document
from spatreg.saving.calls import Call

_KINDS: dict[str, tuple[Callable[[Any], Document], Callable[[Call, Document], Results]]] = {
    "glm": (glm.record, glm.restore),
    "esf": (glm.record_filter, glm.restore_filter),
    "sgcrm": (sgcrm.record, sgcrm.restore),
    "copcar": (copcar.record, copcar.restore),
    **dict.fromkeys(("autologistic", "autopoisson"), (automodels.record, automodels.restore)),
    **dict.fromkeys(TITLES, (latent.record, latent.restore)),
    "hurdle": (latent.record_hurdle, latent.restore_hurdle),
}


def record(result: Results) -> Document:
    write, _ = _KINDS[result.model_name]
    return write(result)


def restore(call: Call, state: Document) -> Results:
    _, read = _KINDS[call.model]
    return read(call, state)
