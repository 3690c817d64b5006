"""Compiled inner loops. Importing this module imports numba."""

import numpy as np
from numba import njit

from .._samples import Floats


@njit(cache=True, fastmath=True, nogil=True)
def burg(signal: Floats, weights: Floats, order: int) -> Floats:
    """The prediction-error filter that minimises the weighted forward and backward errors."""
    forward, backward = signal.copy(), signal.copy()
    model = np.zeros(order + 1)
    model[0] = 1
    for stage in range(1, order + 1):
        ahead, weight = forward[stage:], weights[stage:]
        cross, power = 0.0, 1e-20
        for i in range(len(ahead)):
            cross += weight[i] * ahead[i] * backward[i]
            power += weight[i] * (ahead[i] ** 2 + backward[i] ** 2)
        reflection = -2 * cross / power
        for i in range(len(ahead)):
            ahead[i], backward[i] = ahead[i] + reflection * backward[i], backward[i] + reflection * ahead[i]
        model[: stage + 1] += reflection * model[: stage + 1][::-1]
    return model


@njit(cache=True, fastmath=True, nogil=True)
def ring(model: Floats, past: Floats, frames: int) -> Floats:
    """Let the filter 1/model run on from `past` with no input."""
    order = len(model) - 1
    taps = -model[:0:-1]
    out = np.zeros(order + frames)
    out[:order] = past[len(past) - order :]
    for i in range(frames):
        recent, total = out[i : i + order], 0.0
        for j in range(order):
            total += taps[j] * recent[j]
        out[order + i] = total
    return out[order:]
