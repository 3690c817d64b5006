"""The four systems, solved. Given a `discrepancy`, each is regularized; without one, solved as it stands."""

import math

import numpy as np
from numpy.typing import ArrayLike

from burstmend.operators._errors import ParameterError
from burstmend.operators._samples import Floats

from ._matrices import one_channel_matrix, recovery_blocks, recovery_matrix
from ._regularization import discrepancy_parameter, tikhonov
from ._sampling import known_samples, lost_places, one_channel_right_hand_side, right_hand_side


def recover_pairs(
    values: ArrayLike,
    derivatives: ArrayLike,
    lost: ArrayLike,
    *,
    ratio: float,
    omega: float = math.pi,
    first_index: int = 0,
    discrepancy: float | None = None,
) -> tuple[Floats, Floats]:
    """f and f′ at the indices where both are lost: (I − S) Z = C.

    Parameters
    ----------
    values : array_like
        Consecutive samples of f.
    derivatives : array_like
        Those of f′, per unit of time.
    lost : array_like of int
        The set U of lost indices.
    ratio : float
        r, between 0 and 1.
    omega : float, default π
        The band's angular frequency.
    first_index : int, default 0
        The index of the first sample.
    discrepancy : float, optional
        The norm of the error in the right-hand side. If given, the system is regularized.

    Returns
    -------
    values, derivatives : ndarray
        In the order of `lost`.

    Examples
    --------
    >>> from burstmend.operators import paper
    >>> values, derivatives = paper.ferreira_signal(1.2 * np.arange(-500, 501))
    >>> np.round(paper.recover_pairs(values, derivatives, [0], ratio=0.6, first_index=-500), 2).ravel()
    array([ 0.15, -0.73])
    >>> np.round([values[500], derivatives[500]], 2)
    array([ 0.15, -0.73])
    """
    sums = right_hand_side(values, derivatives, lost, ratio=ratio, omega=omega, first_index=first_index)
    matrix = recovery_matrix(lost, ratio=ratio, omega=omega)
    lost_values, lost_derivatives = np.split(_solve(matrix, sums, ratio, discrepancy), 2)
    return lost_values, lost_derivatives


def recover_values(
    values: ArrayLike,
    derivatives: ArrayLike,
    lost: ArrayLike,
    *,
    ratio: float,
    omega: float = math.pi,
    first_index: int = 0,
    discrepancy: float | None = None,
) -> Floats:
    """f at the indices where only f is lost: (I − S11) X = C1 + S12 Y.

    Parameters
    ----------
    values : array_like
        Consecutive samples of f.
    derivatives : array_like
        Those of f′, per unit of time.
    lost : array_like of int
        The set U of lost indices.
    ratio : float
        r, between 0 and 1.
    omega : float, default π
        The band's angular frequency.
    first_index : int, default 0
        The index of the first sample.
    discrepancy : float, optional
        The norm of the error in the right-hand side. If given, the system is regularized.

    Returns
    -------
    ndarray
        In the order of `lost`.

    Examples
    --------
    >>> from burstmend.operators import paper
    >>> values, derivatives = paper.ferreira_signal(1.2 * np.arange(-500, 501))
    >>> paper.recover_values(values, derivatives, [0], ratio=0.6, first_index=-500).round(2)
    array([0.15])
    """
    sums = right_hand_side(values, derivatives, lost, ratio=ratio, omega=omega, first_index=first_index)
    blocks = recovery_blocks(lost, ratio=ratio, omega=omega)
    known = known_samples(derivatives)[lost_places(derivatives, lost, first_index)]
    return _solve(blocks.s11, sums[: len(known)] + blocks.s12 @ known, ratio, discrepancy)


def recover_derivatives(
    values: ArrayLike,
    derivatives: ArrayLike,
    lost: ArrayLike,
    *,
    ratio: float,
    omega: float = math.pi,
    first_index: int = 0,
    discrepancy: float | None = None,
) -> Floats:
    """f′ at the indices where only f′ is lost: (I − S22) Y = C2 + S21 X.

    Parameters
    ----------
    values : array_like
        Consecutive samples of f.
    derivatives : array_like
        Those of f′, per unit of time.
    lost : array_like of int
        The set U of lost indices.
    ratio : float
        r, between 0 and 1.
    omega : float, default π
        The band's angular frequency.
    first_index : int, default 0
        The index of the first sample.
    discrepancy : float, optional
        The norm of the error in the right-hand side. If given, the system is regularized.

    Returns
    -------
    ndarray
        In the order of `lost`.

    Examples
    --------
    >>> from burstmend.operators import paper
    >>> values, derivatives = paper.ferreira_signal(1.2 * np.arange(-500, 501))
    >>> paper.recover_derivatives(values, derivatives, [0], ratio=0.6, first_index=-500).round(2)
    array([-0.73])
    """
    sums = right_hand_side(values, derivatives, lost, ratio=ratio, omega=omega, first_index=first_index)
    blocks = recovery_blocks(lost, ratio=ratio, omega=omega)
    known = known_samples(values)[lost_places(values, lost, first_index)]
    return _solve(blocks.s22, sums[len(known) :] + blocks.s21 @ known, ratio, discrepancy)


def recover_one_channel(
    values: ArrayLike,
    lost: ArrayLike,
    *,
    ratio: float,
    first_index: int = 0,
    discrepancy: float | None = None,
) -> Floats:
    """f at the lost indices of one oversampled channel: (I − R) X = B.

    Parameters
    ----------
    values : array_like
        Consecutive samples of f.
    lost : array_like of int
        The set U of lost indices.
    ratio : float
        r, between 0 and 1.
    first_index : int, default 0
        The index of the first sample.
    discrepancy : float, optional
        The norm of the error in the right-hand side. If given, the system is regularized.

    Returns
    -------
    ndarray
        In the order of `lost`.

    Examples
    --------
    >>> from burstmend.operators import paper
    >>> values, _ = paper.ferreira_signal(0.6 * np.arange(-500, 501))
    >>> paper.recover_one_channel(values, [0], ratio=0.6, first_index=-500).round(2)
    array([0.15])
    """
    sums = one_channel_right_hand_side(values, lost, ratio=ratio, first_index=first_index)
    return _solve(one_channel_matrix(lost, ratio=ratio), sums, ratio, discrepancy)


def _solve(matrix: Floats, sums: Floats, ratio: float, discrepancy: float | None) -> Floats:
    if ratio == 1:
        raise ParameterError("at ratio 1 the samples have no redundancy, and a lost one cannot be recovered")
    system = np.eye(len(matrix)) - matrix
    parameter = 0.0 if discrepancy is None else discrepancy_parameter(system, sums, discrepancy=discrepancy)
    return tikhonov(system, sums, parameter=parameter)
