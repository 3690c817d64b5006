"""A short linear predictor of the signal on both sides of a candidate."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from burstmend.operators._samples import Floats, Samples

from .scene import rms

ORDER = 16


def approaches(x: Samples, start: int, stop: int, frames: int) -> list[Floats]:
    """The frames before `start`, and those after `stop` reversed: each ends at its edge of the span."""
    return [x[start - frames : start].astype(np.float64), x[stop : stop + frames][::-1].astype(np.float64)]


class Predictor:
    """Fitted by least squares to all sides at once. It serves in both directions of time."""

    def __init__(self, sides: list[Floats]) -> None:
        known = np.concatenate(sides)
        known = known[known == known]
        self._mean = known.mean() if len(known) else 0.0
        gram = np.zeros((ORDER + 1, ORDER + 1))
        for side in sides:
            # Rows that touch a loss, marked or flat, would teach the model that such edges are normal.
            spoilt = np.isnan(side)
            spoilt[3:] |= (side[3:] == side[2:-1]) & (side[3:] == side[1:-2]) & (side[3:] == side[:-3])
            clean = np.convolve(spoilt, np.ones(ORDER + 4))[ORDER + 3 : len(side) + 3] == 0
            rows = sliding_window_view(side - self._mean, ORDER + 1)[clean]
            product = rows.T @ rows
            if 0 < (power := product.trace()) < np.inf:
                gram += product * (len(rows) / power)  # a loud side must not drown a quiet one
        gram = gram + gram[::-1, ::-1]
        gram += np.eye(ORDER + 1) * (1e-12 * gram.trace() + 1e-30)
        self._taps = np.concatenate([[1], -np.linalg.solve(gram[1:, 1:], gram[1:, 0])])

    def errors(self, *pieces: Samples) -> Floats:
        """The error in predicting each value of the joined pieces, but the first ORDER."""
        return np.convolve(np.concatenate(pieces, dtype=np.float64) - self._mean, self._taps, "valid")

    def seam(self, before: Samples, after: Samples) -> float:
        """The RMS error just after a join."""
        return rms(self.errors(before[-ORDER:], after[: ORDER // 2]))
