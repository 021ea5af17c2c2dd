"""What the fit of a latent field found: a peak, a lattice of θ with its moments, or chains."""

from dataclasses import asdict, fields
from typing import Any

import numpy as np

from spatreg.design.field import BoundField
from spatreg.errors import DataError, NotAvailableError
from spatreg.inference.kriging.fits import KrigedChains, KrigedLattice, KrigedMaximum
from spatreg.inference.kriging.model import Given, KrigingModel
from spatreg.inference.latent.expansion import Moments
from spatreg.inference.latent.laplace import Laplace, Nodes
from spatreg.inference.latent.lattice import Axes, Lattice
from spatreg.inference.latent.likelihood import Maximum
from spatreg.inference.latent.loose import LooseModel
from spatreg.inference.latent.mcmc import Sampled
from spatreg.inference.latent.model import Covariance
from spatreg.inference.latent.penalised import Penalised
from spatreg.inference.latent.search import Peak
from spatreg.inference.latent.summaries import Components
from spatreg.inference.latent.trace import Record
from spatreg.linalg.arrays import Array
from spatreg.models.hurdle import Hurdle
from spatreg.models.latent import LatentFieldModel
from spatreg.results.hurdle import PARTS, HurdleResults
from spatreg.results.latent import LatentResults
from spatreg.results.likelihood import LikelihoodResults
from spatreg.results.posterior import LaplaceResults, MCMCResults

State = dict[str, Any]


def record_whole(result: LatentResults) -> State:
    if result.model_name == "hurdle":
        raise NotAvailableError(
            "A part of a hurdle model is saved with the whole. Save that, and take the part from "
            "what sr.load returns."
        )
    return _record(result)


def record_hurdle(result: HurdleResults) -> State:
    return {name: _record(getattr(result, name)) for name in PARTS}


def restore_hurdle(model: Hurdle, state: State) -> HurdleResults:
    return model._results(*map(restore, model._parts, (state[name] for name in PARTS)))


def _record(result: LatentResults) -> State:
    bound, engine = result._setting.bound, result._posterior.model
    state: State = {
        "method": result.method,
        "sites": bound.sites,
        "basis": _oriented(bound),
        "adjusted": result._uncertainty is not result._posterior.uncertainty,
    }
    if isinstance(engine, LooseModel):
        state |= {"coupled": engine.field.loading.coupled, "looseness": engine.looseness}
    if isinstance(result, LaplaceResults):
        return state | _record_lattice(result)
    if isinstance(result, MCMCResults):
        chains, guide = result._posterior.record, getattr(result._posterior, "guide", None)
        shallow = {field.name: getattr(chains, field.name) for field in fields(chains)}
        return state | {"chains": shallow, "rows": guide, "target_mcse": result._goals}
    assert isinstance(result, LikelihoodResults)
    maximum = result._posterior
    own = {"x": maximum.x} if isinstance(maximum, Maximum) else {"slopes": maximum.slopes}
    return state | {"peak": asdict(maximum.peak), **own}


def restore(model: LatentFieldModel, state: State) -> LatentResults:
    if not np.array_equal(model.bound.sites, state["sites"]):
        raise DataError("Its map no longer gives the order of its field's sites.")
    for name, array in _oriented(model.bound).items():
        array[...] = state["basis"][name].reshape(array.shape)
    method = state["method"]
    engine = model._engine(method in ("laplace", "mcmc"))
    kriging = isinstance(engine, KrigingModel)
    if isinstance(engine, LooseModel):
        engine.couple(state["coupled"])
        engine.looseness = state["looseness"]
    if method == "laplace":
        seed = np.random.SeedSequence(state["entropy"], spawn_key=state["spawn_key"])
        shape = state["n_chains"], state["n_draws"]
        result = model._results(LaplaceResults, _restore_lattice(engine, state), shape, seed)
    elif method == "mcmc":
        chains = Record(**state["chains"])
        sampled = (
            KrigedChains(engine, chains) if kriging else Sampled(engine, chains, state["rows"])
        )
        result = model._results(MCMCResults, sampled, state["target_mcse"])
    else:
        kind: Any = Penalised if "pql" in model.bound.methods else Maximum
        kind, own = (KrigedMaximum, "slopes") if kriging else (kind, "x")
        maximum = kind(engine, Peak(**state["peak"]), method, state[own])
        result = model._results(LikelihoodResults, maximum)
    return result.adjusted() if state["adjusted"] else result


def _oriented(bound: BoundField) -> dict[str, Array]:
    """The state is in the saved basis, which therefore replaces the one computed afresh."""
    shown = {"shown": bound.basis.vectors} if bound.basis and bound.placement else {}
    return bound.field.oriented() | shown


def _record_lattice(result: LaplaceResults) -> State:
    posterior, seed = result._posterior, result._seed
    state = {
        "lattice": asdict(posterior.lattice),
        "n_chains": result._shape[0],
        "n_draws": result._shape[1],
        "entropy": np.array(seed.entropy, dtype=object).tolist(),
        "spawn_key": list(seed.spawn_key),
    }
    if isinstance(posterior, KrigedLattice):
        givens = _stacked([asdict(given) for given in posterior.givens])
        return state | {"working": posterior.working, "given": givens}
    components = posterior.components
    return state | {
        "nodes": asdict(posterior.nodes),
        "weights": components.weights,
        "family": components.own,
        "moments": _stacked([asdict(part) for part in components.parts]),
        "rows": posterior.rows,
        "x": posterior.start,
    }


def _restore_lattice(engine: Any, state: State) -> Laplace | KrigedLattice:
    lattice = Lattice(**state["lattice"] | {"axes": Axes(**state["lattice"]["axes"])})
    if isinstance(engine, KrigingModel):
        givens = [Given(**_taken(state["given"], k)) for k in range(len(lattice.nodes))]
        return KrigedLattice(engine, lattice, state["working"], givens)
    each = (_taken(state["moments"], k) for k in range(len(state["weights"])))
    parts = [Moments(**part | {"covariance": Covariance(**part["covariance"])}) for part in each]
    components = Components(state["weights"], parts, state["family"])
    return Laplace(lattice, Nodes(**state["nodes"]), engine, components, state["rows"], state["x"])


def _stacked(states: list[Any]) -> Any:
    """One state, whose arrays hold those of the `states` along a new first axis."""
    if not isinstance(states[0], dict):
        return np.array(states)
    return {name: _stacked([state[name] for state in states]) for name in states[0]}


def _taken(state: Any, k: int) -> Any:
    if not isinstance(state, dict):
        return state[k]
    return {name: _taken(part, k) for name, part in state.items()}
