"""The compiled inner loops of autoregressive modelling. Importing this module loads numba.

A model is the filter `a`, with a[0] = 1, that turns a signal into its prediction errors.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from burstmend.operators._samples import Floats

from .compiler import compiled

Reals = NDArray[np.floating[Any]]
Indices = NDArray[np.intp]


@compiled
def dot(left: Reals, right: Reals) -> Any:
    total = left.dtype.type(0)
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@compiled
def _lattice_step(forward: Reals, backward: Reals, reflection: Any) -> None:
    for i in range(len(forward)):
        ahead, behind = forward[i], backward[i]
        forward[i] = ahead + reflection * behind
        backward[i] = behind + reflection * ahead


@compiled
def _weighted_sums(forward: Reals, backward: Reals, weights: Reals) -> tuple[Any, Any]:
    cross = power = forward.dtype.type(0)
    for i in range(len(forward)):
        ahead, behind = forward[i], backward[i]
        cross += weights[i] * ahead * behind
        power += weights[i] * (ahead * ahead + behind * behind)
    return cross, power


@compiled
def burg_on_runs(
    samples: Reals, weights: Reals, runs: Indices, order: int, errors_per_order: float
) -> tuple[Floats, float]:
    """`burg` on the (start, stop) rows of `runs`: no error spans a sample outside them.

    The order stops rising once the runs hold fewer than `errors_per_order` errors for each coefficient.
    """
    forward, backward = samples.copy(), samples.copy()
    model, mirror = np.zeros(order + 1), np.zeros(order + 1)
    model[0] = mirror[order] = 1.0
    error = total_weight = 0.0
    for start, stop in runs:
        error += _weighted_sums(forward[start:stop], backward[start:stop], weights[start:stop])[1]
        total_weight += weights[start:stop].sum()
    error /= max(2.0 * total_weight, 1e-300)
    for stage in range(1, order + 1):
        cross = power = 0.0
        count = 0
        for start, stop in runs:
            if stop - start > stage:
                centred = weights[start + (stage + 1) // 2 : stop - stage // 2]
                sums = _weighted_sums(forward[start + stage : stop], backward[start : stop - stage], centred)
                cross, power, count = cross + sums[0], power + sums[1], count + len(centred)
        if count < errors_per_order * stage or not power > 1e-30:
            break
        reflection = min(max(-2.0 * cross / power, -1 + 1e-9), 1 - 1e-9)
        for start, stop in runs:
            if stop - start > stage:
                ahead, behind = forward[start + stage : stop], backward[start : stop - stage]
                _lattice_step(ahead, behind, samples.dtype.type(reflection))
        _lattice_step(model[: stage + 1], mirror[order - stage :], reflection)
        error *= 1 - reflection * reflection
    return model, error


@compiled
def burg(samples: Reals, weights: Reals, order: int) -> tuple[Floats, float]:
    """Burg's stable model of `order` + 1 coefficients, and the mean square of its prediction errors.

    Each error counts by the weight at the middle of the samples that it spans. Both arrays are contiguous
    and of one length and type; float32 is twice as fast, and wants samples of about unit size.
    """
    return burg_on_runs(samples, weights, np.array([[0, len(samples)]]), order, 0.0)


@compiled
def _step_and_project(model: Floats, mirror: Floats, reflection: float, lags: Floats) -> float:
    total = 0.0
    for i in range(len(model)):
        low, high = model[i], mirror[i]
        model[i] = low + reflection * high
        high += reflection * low
        mirror[i] = high
        total += high * lags[i]
    return total


@compiled
def durbin(column: Floats) -> tuple[Floats, float]:
    """The model and error power for an autocorrelation: T @ model = (error, 0, 0, ...) for its Toeplitz T."""
    order = len(column) - 1
    # A mirrored copy of the model lets every loop run forward, which SIMD needs.
    model, mirror = np.zeros(order + 1), np.zeros(order + 1)
    model[0] = mirror[order] = 1.0
    lags = np.append(column[1:], 0.0)
    error, projection = column[0], lags[0]
    for stage in range(1, order + 1):
        reflection = -projection / error
        if not abs(reflection) < 1:  # rounding has used up the matrix's rank
            break
        projection = _step_and_project(model[: stage + 1], mirror[order - stage :], reflection, lags)
        error *= 1 - reflection * reflection
    return model, error


@compiled
def extrapolate(model: Floats, history: Floats, excitation: Floats) -> Floats:
    """Continue `history` for as long as `excitation`, the prediction errors: zeros give the best estimate."""
    order = len(model) - 1
    taps = model[:0:-1].copy()
    line = np.zeros(order + len(excitation))
    kept = min(order, len(history))
    line[order - kept : order] = history[len(history) - kept :]
    for i in range(len(excitation)):
        silent = max(order - kept - i, 0)  # taps that reach back before the history
        line[order + i] = excitation[i] - dot(taps[silent:], line[i + silent : i + order])
    return line[order:]
