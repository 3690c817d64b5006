"""Alternate between a model of the samples and the samples under the model."""

import numpy as np
from scipy import linalg

from .._samples import Floats, Mask
from .kernels import burg, extrapolate


def estimate(samples: Floats, lost: Mask, order: int) -> tuple[Floats, float]:
    """One channel with its lost samples filled, and their expected squared error."""
    scale = np.abs(samples).max()
    if scale == 0:
        return samples, 0.0
    filled, where = samples / scale, np.flatnonzero(lost)
    order = min(order, (len(lost) - len(where)) // 4)
    weights = np.hanning(len(lost) + 2)[1:-1]
    gaps = np.flatnonzero(np.diff(np.r_[0, lost, 0])).reshape(-1, 2)
    for start, stop in gaps:
        model, _ = burg(filled[:start], np.ones(start), min(order, start // 3))
        filled[start:stop] = extrapolate(model, filled[:start], np.zeros(stop - start))
    for _ in range(2):
        model, error = burg(filled + 1e-7 * np.cos(np.arange(len(lost)) ** 2.0), weights, order)
        if len(where) > 8192:
            break
        kernel = np.convolve(model, model[::-1])
        right = -np.convolve(samples / scale, kernel)[order + where]
        column = np.r_[kernel[order:], np.zeros(len(lost))]
        column[0] *= 1 + 1e-12
        if len(gaps) == 1:
            filled[where] = linalg.solve_toeplitz(column[: len(where)], right)
        else:
            filled[where] = linalg.solve(column[abs(where[:, None] - where)], right, assume_a="pos")
    return filled * scale, error * scale**2
