"""Standard normal numbers in bulk."""

import numpy as np

from spatreg.linalg.arrays import Array, compiled


def standard_normal(generator: np.random.Generator, n_rows: int, n_columns: int) -> Array:
    """What ``generator.standard_normal`` gives; numba's build of it is three times as fast."""
    block = np.empty((n_rows, n_columns))
    _fill(generator, block.reshape(-1))
    return block


@compiled
def _fill(generator: np.random.Generator, values: Array) -> None:
    for i in range(len(values)):
        values[i] = generator.standard_normal()
