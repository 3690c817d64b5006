"""All-pole filters that are run a block at a time. Their `taps` are a model's coefficients, last first."""

import numpy as np

from burstmend.operators._samples import Floats

from .kernels import ring, start_filter

_SPARE_FRAMES = 512
_FIRST_SPREAD_FRAMES = 128
HISS = np.random.default_rng(0).standard_normal(1 << 16)


def hiss(start: int, frames: int) -> Floats:
    """A stretch of one fixed white noise, which is quicker to read than a generator is to seed."""
    start %= len(HISS)
    if start + frames <= len(HISS):
        return HISS[start : start + frames]
    return HISS.take(np.arange(start, start + frames), mode="wrap")


class Ringing:
    """A filter that carries on from `past`, and keeps its state from one call to the next."""

    def __init__(self, taps: Floats, past: Floats) -> None:
        self._taps = taps
        self._line = past
        self._used = len(past)

    def __call__(self, excitation: Floats) -> Floats:
        """The result is part of the state, and must not be written to."""
        frames = len(excitation)
        start = self._used
        if start + frames > len(self._line):
            kept = min(start, len(self._taps))
            line = np.zeros(kept + frames + _SPARE_FRAMES)
            line[:kept] = self._line[start - kept : start]
            self._line = line
            start = kept
        self._used = start + frames
        output = self._line[start : self._used]
        output[:] = excitation
        ring(self._taps, self._line, start, self._used)
        return output


class Filter:
    """A model, and how a prediction error spreads through it. The channels of a pair share one."""

    def __init__(self, model: Floats) -> None:
        self.model = model
        self.taps = np.empty(len(model) - 1)
        response = np.empty(_FIRST_SPREAD_FRAMES)
        self._spread = np.empty(_FIRST_SPREAD_FRAMES)
        start_filter(model, self.taps, response, self._spread)
        self._response = Ringing(self.taps, response)
        self.early_spread = float(self._spread[-1])

    def spread(self, start: int, stop: int) -> Floats:
        """The energy of the impulse response up to each of these frames."""
        if stop > len(self._spread):
            growth = np.square(self._response(np.zeros(stop - len(self._spread))))
            growth[0] += self._spread[-1]
            self._spread = np.concatenate([self._spread, growth.cumsum()])
        return self._spread[start:stop]
