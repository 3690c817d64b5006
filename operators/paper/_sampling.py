"""The sampling formulas, truncated to the samples at hand: reconstruction and the right-hand sides."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from burstmend.operators._errors import ParameterError
from burstmend.operators._samples import Floats

from ._checks import Indices, check_omega, check_ratio, lost_indices
from ._matrices import one_channel_weights, pair_weights

_WEIGHTS_AT_ONCE = 1 << 16


def reconstruct(
    time: ArrayLike,
    values: ArrayLike,
    derivatives: ArrayLike,
    *,
    ratio: float,
    omega: float = math.pi,
    first_index: int = 0,
) -> tuple[Floats, Floats]:
    """f and f′ at any `time`, from their samples at (first_index + k) · 2π·ratio/omega.

    Parameters
    ----------
    time : array_like
        Where to evaluate, in the unit that `omega` is per.
    values : array_like
        Consecutive samples of f.
    derivatives : array_like
        Those of f′, per unit of time.
    ratio : float
        r, above 0 and at most 1.
    omega : float, default π
        The band's angular frequency.
    first_index : int, default 0
        The index of the first sample.

    Returns
    -------
    values, derivatives : ndarray
        Of the shape of `time`.

    Examples
    --------
    >>> from burstmend.operators import paper
    >>> values, derivatives = paper.ferreira_signal(1.2 * np.arange(-500, 501))
    >>> np.round(paper.reconstruct(2.1, values, derivatives, ratio=0.6, first_index=-500), 2)
    array([ 1.03, -0.16])
    """
    check_ratio(ratio)
    check_omega(omega)
    positions = np.asarray(time, np.float64) * (omega / (2 * math.pi * ratio)) - first_index
    sums = _pair_sums(positions, known_samples(values), known_samples(derivatives), ratio, omega)
    return sums[0], sums[1]


def reconstruct_one_channel(
    time: ArrayLike, values: ArrayLike, *, ratio: float, omega: float = math.pi, first_index: int = 0
) -> Floats:
    """f at any `time`, from its samples at (first_index + k) · π·ratio/omega.

    Parameters
    ----------
    time : array_like
        Where to evaluate, in the unit that `omega` is per.
    values : array_like
        Consecutive samples of f.
    ratio : float
        r, above 0 and at most 1.
    omega : float, default π
        The band's angular frequency.
    first_index : int, default 0
        The index of the first sample.

    Returns
    -------
    ndarray
        Of the shape of `time`.

    Examples
    --------
    >>> from burstmend.operators import paper
    >>> values, _ = paper.ferreira_signal(0.6 * np.arange(-500, 501))
    >>> paper.reconstruct_one_channel([2.1], values, ratio=0.6, first_index=-500).round(2)
    array([1.03])
    """
    check_ratio(ratio)
    check_omega(omega)
    positions = np.asarray(time, np.float64) * (omega / (math.pi * ratio)) - first_index
    return _one_channel_sums(positions, known_samples(values), ratio)


def right_hand_side(
    values: ArrayLike,
    derivatives: ArrayLike,
    lost: ArrayLike,
    *,
    ratio: float,
    omega: float = math.pi,
    first_index: int = 0,
) -> Floats:
    """C, of length 2N, summed over the pairs given. The entries at the lost indices are ignored.

    Parameters
    ----------
    values : array_like
        Consecutive samples of f.
    derivatives : array_like
        Those of f′, per unit of time.
    lost : array_like of int
        The set U of lost indices.
    ratio : float
        r, above 0 and at most 1.
    omega : float, default π
        The band's angular frequency.
    first_index : int, default 0
        The index of the first sample.

    Returns
    -------
    ndarray
        The sums for the lost values, then those for the lost derivatives.

    Examples
    --------
    >>> from burstmend.operators import paper
    >>> values, derivatives = paper.ferreira_signal(1.2 * np.arange(-500, 501))
    >>> paper.right_hand_side(values, derivatives, [0], ratio=0.6, first_index=-500).round(3)
    array([ 0.024, -0.47 ])
    """
    places = lost_places(values, lost, first_index)
    return _pair_sums(
        places, known_samples(values, places), known_samples(derivatives, places), ratio, omega
    ).ravel()


def one_channel_right_hand_side(
    values: ArrayLike, lost: ArrayLike, *, ratio: float, first_index: int = 0
) -> Floats:
    """B, of length N, summed over the samples given. The entries at the lost indices are ignored.

    Parameters
    ----------
    values : array_like
        Consecutive samples of f.
    lost : array_like of int
        The set U of lost indices.
    ratio : float
        r, above 0 and at most 1.
    first_index : int, default 0
        The index of the first sample.

    Returns
    -------
    ndarray
        In the order of `lost`.

    Examples
    --------
    >>> from burstmend.operators import paper
    >>> values, _ = paper.ferreira_signal(0.6 * np.arange(-500, 501))
    >>> paper.one_channel_right_hand_side(values, [0], ratio=0.6, first_index=-500).round(3)
    array([0.061])
    """
    places = lost_places(values, lost, first_index)
    return _one_channel_sums(places, known_samples(values, places), ratio)


def lost_places(samples: ArrayLike, lost: ArrayLike, first_index: int) -> Indices:
    """Where the lost indices lie in the array."""
    places = lost_indices(lost) - first_index
    outside = places[(places < 0) | (places >= np.size(samples))]
    if outside.size:
        raise ParameterError(
            f"lost index {outside[0] + first_index} is outside the samples, "
            f"which run from {first_index} to {first_index + np.size(samples) - 1}"
        )
    return places


def known_samples(samples: ArrayLike, places: Indices | None = None) -> Floats:
    """A copy with zeros at the lost places."""
    known = np.array(samples, np.float64)
    if known.ndim != 1 or not known.size:
        raise ParameterError(f"samples must be a one-dimensional array, not of shape {known.shape}")
    if places is not None:
        known[places[places < len(known)]] = 0
    bad = np.flatnonzero(~np.isfinite(known))
    if bad.size:
        raise ParameterError(f"entry {bad[0]} of the samples is {known[bad[0]]}, but is not listed as lost")
    return known


def _pair_sums(
    positions: ArrayLike, values: Floats, derivatives: Floats, ratio: float, omega: float
) -> Floats:
    if len(values) != len(derivatives):
        raise ParameterError(f"there are {len(values)} values but {len(derivatives)} derivatives")

    def sums(lags: Floats) -> Floats:
        s11, s12, s21, s22 = pair_weights(lags, ratio=ratio, omega=omega)
        return np.stack([s11 @ values + s12 @ derivatives, s21 @ values + s22 @ derivatives])

    return _in_batches(sums, positions, len(values)).reshape(2, *np.shape(positions))


def _one_channel_sums(positions: ArrayLike, values: Floats, ratio: float) -> Floats:
    sums = _in_batches(lambda lags: one_channel_weights(lags, ratio=ratio) @ values, positions, len(values))
    return sums.reshape(np.shape(positions))


def _in_batches(sums: Callable[[Floats], Floats], positions: ArrayLike, samples: int) -> Floats:
    """Apply `sums` to the lags from every sample to a few positions at a time, to keep memory flat."""
    flat = np.ravel(positions)
    batches = np.array_split(flat, min(flat.size, flat.size * samples // _WEIGHTS_AT_ONCE) + 1)
    return np.concatenate([sums(np.subtract.outer(batch, np.arange(samples))) for batch in batches], axis=-1)
