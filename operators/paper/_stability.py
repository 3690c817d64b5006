"""What is proved about S when the lost indices are multiples of an interleaving factor m."""

import math
from fractions import Fraction
from numbers import Integral
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from burstmend.operators._errors import ParameterError
from burstmend.operators._samples import Floats

from ._checks import check_omega, check_ratio, lost_indices


class EigenvalueBounds(NamedTuple):
    """Each eigenvalue of S11 lies between `alpha11` and `beta11`, and of S22 between the other two.

    Attributes
    ----------
    alpha11, beta11, alpha22, beta22 : float
        The lower and upper bounds for S11, and for S22.

    Examples
    --------
    >>> from burstmend.operators import paper
    >>> round(paper.eigenvalue_bounds(ratio=0.7, interleaving=8).alpha11, 3)
    0.859
    """

    alpha11: float
    beta11: float
    alpha22: float
    beta22: float


def eigenvalue_bounds(*, ratio: float, interleaving: int) -> EigenvalueBounds:
    """The theorem's bounds, whatever the number of lost pairs. An upper one above 1 says nothing.

    Parameters
    ----------
    ratio : float
        r, above 0 and at most 1.
    interleaving : int
        m, which divides every distance between lost indices.

    Returns
    -------
    EigenvalueBounds
        α11, β11, α22 and β22.

    Examples
    --------
    >>> from burstmend.operators import paper
    >>> np.round(paper.eigenvalue_bounds(ratio=0.7, interleaving=8), 3)
    array([0.859, 0.984, 0.43 , 0.603])
    """
    m = _checked(interleaving)
    d = math.floor(2 * m * _as_written(ratio))
    alpha11 = d / m * (1 - (d + 1) / (4 * m))
    return EigenvalueBounds(
        alpha11, alpha11 + 1 / m, d * (d - 1) / (4 * m**2), d * (d + 1) / (4 * m**2) + ratio / m
    )


def is_triangular(*, ratio: float, interleaving: int) -> bool:
    """Whether m·r is an integer, which makes S lower triangular with 2r − r² and r² on its diagonal.

    Parameters
    ----------
    ratio : float
        r, above 0 and at most 1.
    interleaving : int
        m, which divides every distance between lost indices.

    Returns
    -------
    bool
        The ratio is read as the simple fraction that it stands for.

    Examples
    --------
    >>> from burstmend.operators import paper
    >>> paper.is_triangular(ratio=0.75, interleaving=4)
    True
    """
    return (_checked(interleaving) * _as_written(ratio)).denominator == 1


def triangular_matrix(
    pattern: ArrayLike, *, ratio: float, interleaving: int, omega: float = math.pi
) -> Floats:
    """S in closed form, for the lost indices interleaving · pattern, when m·r is an integer.

    Parameters
    ----------
    pattern : array_like of int
        The lost indices, divided by m.
    ratio : float
        r, above 0 and at most 1.
    interleaving : int
        m, which divides every distance between lost indices.
    omega : float, default π
        The band's angular frequency.

    Returns
    -------
    ndarray
        Of shape (2N, 2N).

    Examples
    --------
    >>> from burstmend.operators import paper
    >>> paper.triangular_matrix([0, 1], ratio=0.75, interleaving=4).diagonal()
    array([0.9375, 0.9375, 0.5625, 0.5625])
    """
    check_omega(omega)
    if not is_triangular(ratio=ratio, interleaving=interleaving):
        raise ParameterError(f"interleaving × ratio must be an integer, not {interleaving} × {ratio}")
    indices = lost_indices(pattern)
    lags = interleaving * np.subtract.outer(indices, indices)
    identity = np.eye(len(indices))
    s21 = np.divide((1 - ratio) * omega / math.pi, lags, out=np.zeros_like(identity), where=lags != 0)
    return np.block([[(2 * ratio - ratio**2) * identity, 0 * identity], [s21, ratio**2 * identity]])


def separating_interleaving(*, ratio: float) -> int:
    """The corollary's smallest m, above (1 + 2r) / (2r (1 − r)): from there on, λmax(S22) < λmin(S11).

    Parameters
    ----------
    ratio : float
        r, between 0 and 1.

    Returns
    -------
    int
        m.

    Examples
    --------
    >>> from burstmend.operators import paper
    >>> paper.separating_interleaving(ratio=0.7)
    6
    """
    exact = _as_written(ratio)
    if exact == 1:
        raise ParameterError(f"the spectra of S11 and S22 separate only below ratio 1, not at {ratio}")
    return math.floor((1 + 2 * exact) / (2 * exact * (1 - exact))) + 1


def _as_written(ratio: float) -> Fraction:
    """The fraction that was meant: in floats, 0.58 · 50 falls short of 29."""
    check_ratio(ratio)
    simple = Fraction(float(ratio)).limit_denominator(10**6)
    return simple if math.isclose(simple, ratio, rel_tol=1e-14) else Fraction(float(ratio))


def _checked(interleaving: int) -> int:
    if not isinstance(interleaving, Integral) or interleaving < 1:
        raise ParameterError(f"interleaving must be a whole number, 1 or more, not {interleaving}")
    return int(interleaving)
