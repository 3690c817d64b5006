"""Arguments that every operator takes, checked in one place."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from burstmend.operators._errors import ParameterError

Indices = NDArray[np.int64]


def check_ratio(ratio: float) -> None:
    """1 is allowed: it is the Riesz basis, where S is the identity."""
    if not 0 < ratio <= 1:
        raise ParameterError(f"ratio must be above 0 and at most 1, not {ratio}")


def check_omega(omega: float) -> None:
    if not 0 < omega < math.inf:
        raise ParameterError(f"omega must be positive and finite, not {omega}")


def lost_indices(lost: ArrayLike) -> Indices:
    """The set U as an array, in the order given."""
    indices = np.asarray(sorted(lost) if isinstance(lost, set | frozenset) else lost)
    if indices.ndim != 1 or not indices.size or indices.dtype.kind not in "iu":
        raise ParameterError(f"lost must be a list of one or more integer indices, not {_brief(indices)}")
    distinct, counts = np.unique(indices, return_counts=True)
    if len(distinct) < len(indices):
        raise ParameterError(f"lost holds index {distinct[counts > 1][0]} more than once")
    return indices.astype(np.int64)


def _brief(array: NDArray[np.generic]) -> str:
    return " ".join(np.array2string(array, threshold=8, separator=", ").split())
