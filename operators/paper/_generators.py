"""The dual generators φ̃1 and φ̃2 of the derivative frame, and the paper's test signal."""

import math

import numpy as np
from numpy.typing import ArrayLike

from burstmend.operators._samples import Floats

from ._checks import check_omega, check_ratio

SQRT_TWO_PI = math.sqrt(2 * math.pi)

# sinc′(u) = u · Σ (−1)ᵏ 2k u²ᵏ⁻² / (2k + 1)!; nine terms are exact in float64 for |u| < 1.
_SLOPE_SERIES = [(-1) ** k * 2 * k / math.factorial(2 * k + 1) for k in range(9, 0, -1)]


def sinc(u: Floats) -> Floats:
    """sin(u) / u, the paper's convention."""
    return np.sinc(u / np.pi)


def sinc_slope(u: Floats) -> Floats:
    """The derivative of `sinc`. The printed (cos u − sinc u) / u cancels to nothing near 0."""
    near = np.abs(u) < 1
    small = np.where(near, u, 0.0)
    large = np.where(near, 1.0, u)
    return np.where(near, small * np.polyval(_SLOPE_SERIES, small**2), (np.cos(large) - sinc(large)) / large)


def dual_generators(time: ArrayLike, *, ratio: float, omega: float = math.pi) -> tuple[Floats, Floats]:
    """φ̃1 and φ̃2 at `time`, for the band [−omega, omega] sampled every 2π·ratio/omega.

    Parameters
    ----------
    time : array_like
        Where to evaluate, in the unit that `omega` is per.
    ratio : float
        r, above 0 and at most 1.
    omega : float, default π
        The band's angular frequency.

    Returns
    -------
    first, second : ndarray
        Of the shape of `time`.

    Examples
    --------
    >>> from burstmend.operators import paper
    >>> np.round(paper.dual_generators(1.0, ratio=0.7), 4)
    array([ 0.0792, -0.0792])
    """
    check_ratio(ratio)
    check_omega(omega)
    time = np.asarray(time, np.float64)
    fejer = ratio**2 * sinc(omega * time / 2) ** 2
    return (2 * ratio * (1 - ratio) * sinc(omega * time) + fejer) / SQRT_TWO_PI, -time * fejer / SQRT_TWO_PI


def dual_generator_derivatives(
    time: ArrayLike, *, ratio: float, omega: float = math.pi
) -> tuple[Floats, Floats]:
    """φ̃1′ and φ̃2′ at `time`, to full relative accuracy near 0.

    Parameters
    ----------
    time : array_like
        Where to evaluate, in the unit that `omega` is per.
    ratio : float
        r, above 0 and at most 1.
    omega : float, default π
        The band's angular frequency.

    Returns
    -------
    first, second : ndarray
        Of the shape of `time`.

    Examples
    --------
    >>> from burstmend.operators import paper
    >>> np.round(paper.dual_generator_derivatives(1.0, ratio=0.7), 4)
    array([-0.326 ,  0.0792])
    """
    check_ratio(ratio)
    check_omega(omega)
    half = omega * np.asarray(time, np.float64) / 2
    first = omega * ratio * (2 * (1 - ratio) * sinc_slope(2 * half) + ratio * sinc(half) * sinc_slope(half))
    second = -(ratio**2) * sinc(half) * (2 * np.cos(half) - sinc(half))
    return first / SQRT_TWO_PI, second / SQRT_TWO_PI


def ferreira_signal(time: ArrayLike) -> tuple[Floats, Floats]:
    """g(t) = sinc π(t − 2.1) − 0.7 sinc π(t + 1.7), whose band is [−π, π], and g′(t).

    Parameters
    ----------
    time : array_like
        Where to evaluate.

    Returns
    -------
    values, derivatives : ndarray
        Of the shape of `time`.

    Examples
    --------
    >>> from burstmend.operators import paper
    >>> np.round(paper.ferreira_signal(0.0), 4)
    array([ 0.1529, -0.735 ])
    """
    time = np.asarray(time, np.float64)
    late = np.pi * (time - 2.1)
    early = np.pi * (time + 1.7)
    return sinc(late) - 0.7 * sinc(early), np.pi * (sinc_slope(late) - 0.7 * sinc_slope(early))
