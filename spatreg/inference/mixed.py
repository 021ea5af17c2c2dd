"""Which arithmetic fits a mixed model, by the kind of its spatial term."""

from collections.abc import Callable
from typing import Any

from spatreg.dependence.field import Field, Term, Transform
from spatreg.dependence.process import NoisyProcess
from spatreg.inference.kriging.fits import (
    KrigedChains,
    KrigedLattice,
    KrigedMaximum,
    kriged_chains,
    kriged_lattice,
    kriged_maximum,
)
from spatreg.inference.kriging.model import KrigingModel
from spatreg.inference.latent.hamiltonian import NetworkModel, fit_network
from spatreg.inference.latent.laplace import Laplace, fit_laplace
from spatreg.inference.latent.likelihood import Maximum, fit_likelihood
from spatreg.inference.latent.loose import LooseModel
from spatreg.inference.latent.mcmc import Sampled, fit_mcmc
from spatreg.inference.latent.model import LatentModel
from spatreg.inference.latent.observations import Observations
from spatreg.inference.latent.penalised import fit_penalised
from spatreg.inference.latent.trace import Plan
from spatreg.inference.marginal import MarginalFit


def engine(glm: MarginalFit, term: Term, *rest: Any) -> Observations:
    """The arguments are those of `Observations`."""
    if not isinstance(term, Field):
        return (KrigingModel if isinstance(term, NoisyProcess) else NetworkModel)(glm, term, *rest)
    return (LooseModel if isinstance(term.loading, Transform) else LatentModel)(glm, term, *rest)


def approximate(
    model: LatentModel | KrigingModel, advance: Callable[[int], None]
) -> Laplace | KrigedLattice:
    if isinstance(model, KrigingModel):
        return kriged_lattice(model, advance)
    return fit_laplace(model, advance)[0]


def sample(model: LatentModel | KrigingModel | NetworkModel, plan: Plan) -> Sampled | KrigedChains:
    if isinstance(model, KrigingModel):
        return kriged_chains(model, plan)
    return fit_network(model, plan) if isinstance(model, NetworkModel) else fit_mcmc(model, plan)


def maximise(
    model: LatentModel | KrigingModel, method: str, penalised: bool, advance: Callable[[int], None]
) -> Maximum | KrigedMaximum:
    """If `penalised`, the coefficients and the field are reported at their joint mode."""
    if isinstance(model, KrigingModel):
        return kriged_maximum(model, method, advance)
    return (fit_penalised if penalised else fit_likelihood)(model, method, advance)
