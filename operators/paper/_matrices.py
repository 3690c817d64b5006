"""The matrices of the systems (I − S) Z = C and (I − R) X = B."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from burstmend.operators._samples import Floats

from ._checks import check_omega, check_ratio, lost_indices
from ._generators import SQRT_TWO_PI, dual_generator_derivatives, dual_generators


class Blocks(NamedTuple):
    """How much of f comes from f (`s11`) and from f′ (`s12`), and of f′ from f (`s21`) and f′ (`s22`).

    Attributes
    ----------
    s11, s12, s21, s22 : ndarray
        Each N × N, for N lost indices.

    Examples
    --------
    >>> from burstmend.operators import paper
    >>> paper.recovery_blocks([0], ratio=0.7).s22.round(2)
    array([[0.49]])
    """

    s11: Floats
    s12: Floats
    s21: Floats
    s22: Floats


def pair_weights(lag: ArrayLike, *, ratio: float, omega: float) -> Blocks:
    """The weights that the sampling formula gives to a pair `lag` sampling periods earlier."""
    check_omega(omega)
    time = np.asarray(lag) * (2 * math.pi * ratio / omega)
    first, second = dual_generators(time, ratio=ratio, omega=omega)
    first_slope, second_slope = dual_generator_derivatives(time, ratio=ratio, omega=omega)
    return Blocks(*(SQRT_TWO_PI * weight for weight in (first, -second, first_slope, -second_slope)))


def one_channel_weights(lag: ArrayLike, *, ratio: float) -> Floats:
    check_ratio(ratio)
    return ratio * np.sinc(ratio * np.asarray(lag))


def recovery_blocks(lost: ArrayLike, *, ratio: float, omega: float = math.pi) -> Blocks:
    """The four N × N blocks of S for the lost indices U.

    Parameters
    ----------
    lost : array_like of int
        The set U of lost indices.
    ratio : float
        r, above 0 and at most 1.
    omega : float, default π
        The band's angular frequency.

    Returns
    -------
    Blocks
        S11, S12, S21 and S22.

    Examples
    --------
    >>> from burstmend.operators import paper
    >>> paper.recovery_blocks([0, 4], ratio=0.7).s11.round(3)
    array([[ 0.91 , -0.021],
           [-0.021,  0.91 ]])
    """
    indices = lost_indices(lost)
    return pair_weights(np.subtract.outer(indices, indices), ratio=ratio, omega=omega)


def recovery_matrix(lost: ArrayLike, *, ratio: float, omega: float = math.pi) -> Floats:
    """S, of size 2N: the lost values come first, then the lost derivatives.

    It is not symmetric, and its eigenvalues can be complex.

    Parameters
    ----------
    lost : array_like of int
        The set U of lost indices.
    ratio : float
        r, above 0 and at most 1.
    omega : float, default π
        The band's angular frequency.

    Returns
    -------
    ndarray
        Of shape (2N, 2N).

    Examples
    --------
    >>> from burstmend.operators import paper
    >>> paper.recovery_matrix([0], ratio=0.7).diagonal().round(2)
    array([0.91, 0.49])
    """
    s11, s12, s21, s22 = recovery_blocks(lost, ratio=ratio, omega=omega)
    return np.block([[s11, s12], [s21, s22]])


def one_channel_matrix(lost: ArrayLike, *, ratio: float) -> Floats:
    """R, for one channel sampled every π·ratio/omega. It is symmetric and positive definite.

    Parameters
    ----------
    lost : array_like of int
        The set U of lost indices.
    ratio : float
        r, above 0 and at most 1.

    Returns
    -------
    ndarray
        Of shape (N, N).

    Examples
    --------
    >>> from burstmend.operators import paper
    >>> paper.one_channel_matrix([0, 1], ratio=0.6).round(3)
    array([[0.6  , 0.303],
           [0.303, 0.6  ]])
    """
    indices = lost_indices(lost)
    return one_channel_weights(np.subtract.outer(indices, indices), ratio=ratio)
