"""A few values of θ that stand for many, where each would cost a factorisation."""

import numpy as np

from spatreg.inference.latent.hyper import Hyperparameters
from spatreg.linalg.arrays import Array, Indices

MOST_GROUPS = 16


def represent(
    points: Array, weights: Array, most: int = MOST_GROUPS
) -> tuple[Array, Array, list[Indices]]:
    """The groups' centres, weights and members.

    The most scattered group is halved across its longest axis, until there are enough.
    """
    kept = np.flatnonzero(weights > 1e-9 * weights.max())
    groups = [_Group(points, weights, kept)]
    while len(groups) < min(most, MOST_GROUPS):
        groups.sort(key=lambda group: group.scatter)
        if groups[-1].scatter < 1e-12:
            break
        groups += [_Group(points, weights, half) for half in groups.pop().halves]
    masses = np.array([weights[group.members].sum() for group in groups])
    centres = np.array([group.centre for group in groups])
    return centres, masses / masses.sum(), [group.members for group in groups]


class _Group:
    def __init__(self, points: Array, weights: Array, members: Indices) -> None:
        self.members, own = members, weights[members] / weights.sum()
        self.centre = own @ points[members] / own.sum()
        gaps = np.column_stack([points[members] - self.centre, np.zeros(len(own))])
        sizes, axes = np.linalg.eigh((gaps.T * own) @ gaps)
        beyond = gaps @ axes[:, -1] > 1e-9
        self.scatter, self.halves = sizes[-1] * beyond.any(), (members[beyond], members[~beyond])


def alike(hyper: Hyperparameters, table: Array) -> list[tuple[dict[str, float], Indices]]:
    """Draws of every hyperparameter, one a row, in groups: each one's centre and its members."""
    free = [p.fixed is None for p in hyper.parameters]
    centres, _, members = represent(np.log(table[:, free]), np.ones(len(table)))
    return list(zip(map(hyper.named, np.exp(centres).tolist()), members, strict=True))
