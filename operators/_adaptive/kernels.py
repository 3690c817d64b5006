"""The compiled inner loops of autoregressive modelling. Importing this module loads numba.

A model is the filter `a`, with a[0] = 1, that turns a signal into its prediction errors.
"""

from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from .._samples import Floats

Reals = NDArray[np.floating[Any]]

# Reordering sums lets them use SIMD; NaN and infinity keep their meaning.
compiled = njit(cache=True, nogil=True, fastmath={"reassoc", "contract"}, error_model="numpy")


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
def raise_order(model: Floats, order: int, reflection: float) -> None:
    """Levinson's step, in place: `model[:order]` becomes `model[:order + 1]`."""
    for i in range(order // 2 + 1):
        low, high = model[i], model[order - i]
        model[i] = low + reflection * high
        model[order - i] = high + reflection * low


@compiled
def burg(samples: Reals, weights: Reals, order: int) -> tuple[Floats, float]:
    """Burg's stable model of `order` + 1 coefficients, and the mean square of its prediction errors.

    Each error counts by the weight at the middle of the samples that it spans. Both arrays are contiguous
    and of one length and type; float32 is twice as fast, and wants samples of about unit size.
    """
    forward, backward = samples.copy(), samples.copy()
    model = np.zeros(order + 1)
    model[0] = 1.0
    frames = len(samples)
    error = _weighted_sums(forward, backward, weights)[1] / max(2.0 * weights.sum(), 1e-300)
    for stage in range(1, min(order, frames - 1) + 1):
        ahead, behind = forward[stage:], backward[: frames - stage]
        centred = weights[(stage + 1) // 2 : frames - stage // 2]
        cross, power = _weighted_sums(ahead, behind, centred)
        if not power > 1e-30:
            break
        reflection = min(max(-2.0 * cross / power, -1 + 1e-9), 1 - 1e-9)
        _lattice_step(ahead, behind, samples.dtype.type(reflection))
        raise_order(model, stage, reflection)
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
        line[order + i] = excitation[i] - dot(taps, line[i : i + order])
    return line[order:]
