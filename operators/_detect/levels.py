"""Measures of how loud a stretch of sound is."""

import numpy as np

from burstmend.operators._samples import Samples

from .scene import distinct


def cell_energies(view: Samples, cell: int) -> Samples:
    """(channels, cells) sums of squares. The view's length is a multiple of `cell`."""
    return (np.square(view).reshape(-1, cell) @ np.ones(cell, view.dtype)).reshape(len(view), -1)


def has_dead_zone(x: Samples) -> bool:
    """True if values of both signs crowd against a floor, as when all smaller ones were set to zero."""
    floor = np.where(abs(x) > 0, abs(x), np.inf).min()
    crowd = distinct(x[abs(x) < 1.25 * floor])
    return bool(min(np.count_nonzero(crowd > 0), np.count_nonzero(crowd < 0)) >= 4)
