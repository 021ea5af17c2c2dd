"""The evidence of a surface that is a sum of `Waves`, whose loading is too large to form.

The *evidence* is the marginal likelihood of the hyperparameters θ, here by Laplace's approximation.
That integrates out x: the waves' amplitudes, and then the coefficients' coordinates in the
covariates' basis X. The *loading* takes amplitudes to the grid's cells. W is the diagonal matrix of
the rows' working weights, and H is the precision of x given the data: its prior's, plus the data's
*information*.

Only the longest, *coupled* waves and the coefficients are factorised together, and the other waves
one by one. That gives the determinant, the variances and the draws of a normal approximation.
Systems in the whole precision are solved by conjugate gradients, with it as the preconditioner.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from spatreg.dependence.spectral import Waves
from spatreg.inference.evidence.sparse.evidence import SparseEvidence
from spatreg.inference.evidence.sparse.gradient import gradient
from spatreg.inference.evidence.sparse.mode import Mode, find_mode
from spatreg.inference.evidence.sparse.system import Covariance, System, symmetric
from spatreg.inference.latent.model import MixedModel
from spatreg.inference.methods.ascent import ascend
from spatreg.inference.methods.interface import Evaluation
from spatreg.inference.methods.search import climb
from spatreg.linalg.arrays import Array
from spatreg.linalg.constrained import ConstrainedNormal
from spatreg.terms.predictor import Predictor

_MOST_COUPLED = 600
_ALLOWED = 0.25
"""How much of the log evidence the uncoupled waves may leave out."""


class Coupling(NamedTuple):
    """How many waves are factorised together, and `Evidence.neglected` with that many."""

    n_coupled: int
    neglected: float


@dataclass(frozen=True)
class _PreconditionedNormal(ConstrainedNormal):
    """The normal approximation from the factorised part of H, but with solutions in all of H."""

    times: Callable[[Array], Array]
    """The whole precision times a vector."""

    def solve(self, vector: Array) -> Array:
        """By conjugate gradients, to a tenth of a standard deviation and 3% of the solution."""
        solution = np.zeros(len(vector))
        residual = vector
        direction = super().solve(residual)
        error = float(residual @ direction)  # About its squared distance from the solution, in sds.
        tolerance = min(1e-3 * error, 1e-2)
        for _ in range(200):
            if not error > tolerance:
                break
            image = self.times(direction)
            length = error / (direction @ image)
            solution = solution + length * direction
            residual = residual - length * image
            preconditioned = super().solve(residual)
            previous = error
            error = float(residual @ preconditioned)
            direction = preconditioned + error / previous * direction
        return solution


class SpectralSystem(System):
    """Products with the loading, and factors of H, for a surface of waves.

    Its information is one flat array. First come the entries that are factorised: among the waves,
    between the coupled waves and the coordinates, and among the coordinates. Then comes what
    products with H need: the sums by cell of W and of WX, and XᵀWX.
    """

    exact = False

    def __init__(self, model: MixedModel, terms: Predictor, waves: Waves) -> None:
        super().__init__(model, terms)
        self.waves = waves
        n_rows = len(model.sites)
        self.sum_by_cell = sparse.csr_array(
            (np.ones(n_rows), (model.sites, np.arange(n_rows))), (model.n_sites, n_rows)
        )
        coordinates = np.arange(self.n_latent, self.size)
        coupled = np.arange(waves.coupled)
        self._triangle = np.triu_indices(len(coordinates))
        between = np.repeat(coupled, len(coordinates)), np.tile(coordinates, len(coupled))
        among_coordinates = coordinates[self._triangle[0]], coordinates[self._triangle[1]]
        self._analyse(
            [waves.pattern, between, among_coordinates], eliminated_last=np.r_[coupled, coordinates]
        )

    def effects(self, x: Array) -> Array:
        return self.waves.times(x[: self.n_latent])

    def times(self, x: Array) -> Array:
        return self.effects(x)[self.model.sites] + self.model.basis.dot(x[self.n_latent :])

    def transposed_times(self, by_row: Array) -> Array:
        of_waves = self.waves.transposed_times(self.sum_by_cell @ by_row)
        return np.concatenate([of_waves, by_row @ self.model.basis])

    def information(self, weights: Array) -> Array:
        waves = self.waves
        weighted = weights[:, None] * self.model.basis
        cell_weights = self.sum_by_cell @ weights
        cell_weighted = self.sum_by_cell @ weighted
        among = self.model.basis.T @ weighted
        between = [waves.transposed_times(column)[: waves.coupled] for column in cell_weighted.T]
        factorised = waves.information(cell_weights), np.transpose(between), among[self._triangle]
        return np.concatenate([*factorised, cell_weights, cell_weighted, among], axis=None)

    def normal(self, prior: Array, information: Array) -> ConstrainedNormal:
        n_cells = self.model.n_sites
        width = self.model.basis.shape[1]
        n_factorised = len(self.cholesky.places) - len(prior)
        ends = n_factorised + n_cells * np.array([0, 1, 1 + width])
        factorised, cell_weights, cell_weighted, among = np.split(information, ends)
        sums = cell_weights, cell_weighted.reshape(n_cells, width), among.reshape(width, width)
        normal = self.cholesky.factor(prior, factorised)
        return _PreconditionedNormal(**vars(normal), times=partial(self._h_times, prior, *sums))

    def _h_times(
        self, prior: Array, cell_weights: Array, cell_weighted: Array, among: Array, x: Array
    ) -> Array:
        """Hx, from the prior's entries and the last three parts of the information."""
        effects = self.effects(x)
        amplitudes, coordinates = np.split(x, [self.n_latent])
        of_waves = self.waves.transposed_times(cell_weights * effects + cell_weighted @ coordinates)
        of_waves += prior[: self.n_latent] * amplitudes  # The waves' prior is diagonal.
        precision = among + self.model.coordinates_precision
        return np.concatenate([of_waves, effects @ cell_weighted + precision @ coordinates])

    def covariance(self, normal: ConstrainedNormal) -> Covariance:
        waves = self.waves
        width = self.model.basis.shape[1]
        among_waves, between, triangle = self._covariances_by_part(normal)
        cross = np.zeros((self.n_latent, width))
        cross[: waves.coupled] = between.reshape(waves.coupled, width)
        return Covariance(
            effects=waves.variances(among_waves),
            cross=waves @ cross,
            coordinates=symmetric(triangle, self._triangle, width),
        )


class SpectralEvidence(SparseEvidence):
    """Its searches start at `guess`, where the coupling was chosen."""

    system: SpectralSystem

    def __init__(
        self, system: SpectralSystem, penalised: bool, neglected: float, guess: Array
    ) -> None:
        super().__init__(system, penalised)
        self.neglected = neglected
        # A likelihood's peak is wanted more exactly than conjugate gradients give its slope.
        self.differentiated = ("posterior",) if self.is_costly else ()
        self._guess = guess

    @property
    def coupling(self) -> Coupling:
        """What a saved fit needs to build this evidence again."""
        return Coupling(self.system.waves.coupled, self.neglected)

    def first_guess(self, function: Callable[[Array], float]) -> Array:
        return self._guess


def spectral_evidence(
    model: MixedModel, terms: Predictor, penalised: bool, coupling: Coupling | None
) -> SpectralEvidence:
    """With the `coupling` given, or else with as many waves coupled as the data inform."""
    waves = terms.terms[0].mapper.loading
    hyper = model.hyper
    if coupling is not None:
        system = SpectralSystem(model, terms, waves.coupling(coupling.n_coupled))
        return SpectralEvidence(system, penalised, coupling.neglected, hyper.start)

    system = SpectralSystem(model, terms, waves)
    mode: Mode | None = None

    def rough(working: Array) -> Evaluation:
        """θ's log posterior density at its working values, from a loosely found mode of x."""
        nonlocal mode
        if (log_prior := hyper.log_priors(working).sum()) == -np.inf:
            return Evaluation(-np.inf, working)
        try:
            start = system.start if mode is None else mode.x + mode.step
            mode = find_mode(system, hyper.values(working), start, tolerance=0.1)
        except np.linalg.LinAlgError:
            return Evaluation(-np.inf, working)
        slopes = partial(gradient, system, working, mode, integrated=True)
        return Evaluation(log_prior + mode.log_evidence, working, differentiate=slopes)

    def rough_density(working: Array) -> float:
        return rough(working).value

    # θ's mode tells how many to couple, and coupling more moves the mode. They are found in turns.
    evidence = SparseEvidence(system)
    guess = evidence.first_guess(rough_density)
    neglected = 0.0
    while True:
        peak = ascend(rough, guess, evidence.limits, 0.25, 0.3, trusted=3.0)
        if not peak.converged:
            peak = climb(rough_density, peak.point, spacing=0.5, gain=0.3)
        guess = peak.point
        if rough_density(guess) == -np.inf or mode is None:
            break
        by_count = _neglected(system, hyper.values(guess), mode.weights)
        coupled = system.waves.coupled
        neglected = float(by_count[coupled])
        wanted = min(int((by_count > _ALLOWED).sum()), _MOST_COUPLED)
        # Up to a tenth more waves are not worth another round, unless much is being left out.
        if wanted <= (1.1 if neglected < 1 else 1) * coupled:
            break
        system = SpectralSystem(model, terms, waves.coupling(min(wanted, 3 * coupled)))
    return SpectralEvidence(system, penalised, neglected, guess)


def _neglected(system: SpectralSystem, values: dict[str, float], weights: Array) -> Array:
    """For each number of waves coupled, about what the others leave out of ½ log |H|.

    Factorising waves one by one drops H's entries between them. To second order, that changes
    ½ log |H| by a quarter of the sum of their squares, each over its two diagonal entries. By
    Parseval's theorem, a wave's squared entries sum to about (waves) × Σ (a cell's weight)². This
    term among the uncoupled is tripled, to stand for their ties to the coupled.
    """
    cell_weights = system.sum_by_cell @ weights
    variances = 1 / (system.terms.entries(values)[0] + cell_weights.sum())
    by_wave = variances**2 * system.n_latent * (cell_weights @ cell_weights) * 3 / 4
    return np.append(by_wave[::-1].cumsum()[::-1], 0)
