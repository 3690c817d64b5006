"""Tikhonov regularization, with its parameter chosen by the discrepancy principle."""

import math

import numpy as np
from numpy.typing import ArrayLike

from burstmend.operators._errors import ParameterError
from burstmend.operators._samples import Floats


def tikhonov(matrix: ArrayLike, right_side: ArrayLike, *, parameter: float) -> Floats:
    """The x that minimises ‖A x − b‖² + parameter · ‖x‖².

    Parameters
    ----------
    matrix : array_like
        The square matrix A.
    right_side : array_like
        The vector b.
    parameter : float
        λ, 0 or more.

    Returns
    -------
    ndarray
        x.

    Examples
    --------
    >>> from burstmend.operators import paper
    >>> paper.tikhonov(np.eye(2), [2, 4], parameter=1)
    array([1., 2.])
    """
    if not parameter >= 0:
        raise ParameterError(f"parameter must be 0 or more, not {parameter}")
    left, singular, right = _decompose(matrix, right_side)
    return right.T @ (filtered_inverses(singular, parameter) * (left.T @ np.asarray(right_side)))


def discrepancy_parameter(matrix: ArrayLike, right_side: ArrayLike, *, discrepancy: float) -> float:
    """The parameter at which `tikhonov` leaves ‖A x − b‖ = discrepancy, the norm of the error in b.

    It is infinite, and x is 0, when b is no larger than its error.

    Parameters
    ----------
    matrix : array_like
        The square matrix A.
    right_side : array_like
        The vector b.
    discrepancy : float
        The norm of the error in b.

    Returns
    -------
    float
        λ.

    Examples
    --------
    >>> from burstmend.operators import paper
    >>> round(paper.discrepancy_parameter(np.eye(2), [3, 4], discrepancy=2.5), 6)
    1.0
    """
    if not discrepancy >= 0:
        raise ParameterError(f"discrepancy must be 0 or more, not {discrepancy}")
    left, singular, _ = _decompose(matrix, right_side)
    return parameter_for_residual(singular, left.T @ np.asarray(right_side), discrepancy)


def filtered_inverses(singular: Floats, parameter: float) -> Floats:
    """What Tikhonov's solution puts in place of 1 / σ."""
    return np.divide(singular, singular**2 + parameter, out=np.zeros_like(singular), where=singular > 0)


def parameter_for_residual(singular: Floats, coefficients: Floats, residual: float) -> float:
    """`coefficients` are those of b along the left singular vectors."""
    from scipy.optimize import brentq

    def excess(log_parameter: float) -> float:
        parameter = math.exp(log_parameter)
        return math.hypot(*(coefficients * (parameter / (singular**2 + parameter)))) - residual

    # The residual grows with the parameter, and beyond e^±80 times σ² rounding hides the rest.
    centre = 2 * math.log(singular[0]) if singular[0] else 0.0
    if excess(centre - 80) >= 0:
        return 0.0
    if excess(centre + 80) <= 0:
        return math.inf
    return math.exp(brentq(excess, centre - 80, centre + 80))


def _decompose(matrix: ArrayLike, right_side: ArrayLike) -> tuple[Floats, Floats, Floats]:
    matrix = np.asarray(matrix, np.float64)
    right_side = np.asarray(right_side, np.float64)
    if right_side.ndim != 1 or not right_side.size or matrix.shape != 2 * right_side.shape:
        raise ParameterError(
            f"a square matrix and a vector of its size are needed, not {matrix.shape} and {right_side.shape}"
        )
    if not (np.isfinite(matrix).all() and np.isfinite(right_side).all()):
        raise ParameterError("the system holds NaN or infinity")
    return np.linalg.svd(matrix)
