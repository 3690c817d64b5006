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
    """Each eigenvalue of S11 lies between `alpha11` and `beta11`, and of S22 between the other two."""

    alpha11: float
    beta11: float
    alpha22: float
    beta22: float


def eigenvalue_bounds(*, ratio: float, interleaving: int) -> EigenvalueBounds:
    """The theorem's bounds, whatever the number of lost pairs. An upper one above 1 says nothing."""
    m = _checked(interleaving)
    d = math.floor(2 * m * _as_written(ratio))
    alpha11 = d / m * (1 - (d + 1) / (4 * m))
    return EigenvalueBounds(
        alpha11, alpha11 + 1 / m, d * (d - 1) / (4 * m**2), d * (d + 1) / (4 * m**2) + ratio / m
    )


def is_triangular(*, ratio: float, interleaving: int) -> bool:
    """Whether m·r is an integer, which makes S lower triangular with 2r − r² and r² on its diagonal."""
    return (_checked(interleaving) * _as_written(ratio)).denominator == 1


def triangular_matrix(
    pattern: ArrayLike, *, ratio: float, interleaving: int, omega: float = math.pi
) -> Floats:
    """S in closed form, for the lost indices interleaving · pattern, when m·r is an integer."""
    check_omega(omega)
    if not is_triangular(ratio=ratio, interleaving=interleaving):
        raise ParameterError(f"interleaving × ratio must be an integer, not {interleaving} × {ratio}")
    indices = lost_indices(pattern)
    lags, identity = interleaving * np.subtract.outer(indices, indices), np.eye(len(indices))
    s21 = np.divide((1 - ratio) * omega / math.pi, lags, out=np.zeros_like(identity), where=lags != 0)
    return np.block([[(2 * ratio - ratio**2) * identity, 0 * identity], [s21, ratio**2 * identity]])


def separating_interleaving(*, ratio: float) -> int:
    """The corollary's smallest m, above (1 + 2r) / (2r (1 − r)): from there on, λmax(S22) < λmin(S11)."""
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
