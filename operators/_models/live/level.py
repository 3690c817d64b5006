"""The predictors work at unit size, about zero. This is the way back."""

from typing import NamedTuple

import numpy as np

from burstmend.operators._samples import Floats

_HEADROOM = 2.0  # how far beyond the peak a repair may go
_LARGEST_SQUARED = 1e150


class Level(NamedTuple):
    offset: float = 0.0
    size: float = 0.0  # the peak of the surroundings

    def restore(self, values: Floats, variance: Floats) -> tuple[Floats, Floats]:
        values = self.offset + self.size * np.minimum(np.maximum(values, -_HEADROOM), _HEADROOM)
        return values, min(self.size, _LARGEST_SQUARED) ** 2 * variance
