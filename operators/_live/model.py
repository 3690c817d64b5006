"""Follows each channel through its gaps."""

import numpy as np

from .._model import MAX_CROSSFADE_MS, Fill, Window
from .._samples import Floats

_HOLD_S, _FADE_S = 0.06, 0.2


class _Continuation:
    def __init__(self, past: Floats, rate: float, block_frames: int) -> None:
        from . import kernels

        past = past[-8 * min(max(block_frames, 32), round(rate / 100) + 8) :]
        self.scale = float(np.abs(past).max(initial=0)) or 1.0
        self.past = past / self.scale
        self.power = float(np.mean(self.past**2)) * self.scale * self.scale if len(past) else 0.0
        self.model = kernels.burg(self.past, np.linspace(0, 1, len(past)) ** 2, len(past) // 4)
        self.rate, self.age, self.blended = rate, 0, 0

    def take(self, frames: int) -> tuple[Floats, Floats]:
        from . import kernels

        values = kernels.ring(self.model, self.past, frames)
        self.past = np.concatenate([self.past, values])[frames:]
        seconds = (self.age + 1 + np.arange(frames)) / self.rate
        self.age += frames
        gain = np.clip(1 - (seconds - _HOLD_S) / _FADE_S, 0, 1)
        return self.scale * gain * values, self.power * np.minimum(1, seconds / _HOLD_S)


class LiveAdaptiveModel:
    """Continues ordinary sound through a gap from the little that is known in time."""

    def __init__(self, rate: float, channels: int) -> None:
        self._rate, self._channels = rate, channels
        self._crossfade_frames = int(MAX_CROSSFADE_MS * rate / 1000)
        self.history_frames = max(512, round(0.1 * rate))
        self._under_way: dict[int, _Continuation] = {}

    @property
    def busy(self) -> bool:
        return bool(self._under_way)

    def reset(self) -> None:
        self._under_way.clear()

    def warm_up(self) -> None:
        """Import and compile now, so that the first loss does not."""
        _Continuation(np.sin(np.arange(256.0)), self._rate, 64).take(8)

    def conceal(self, window: Window, block_frames: int) -> Fill:
        start = window.target.start
        values = window.samples[window.target].copy()
        variance, blended = np.zeros(values.shape), np.zeros(values.shape, bool)
        guess = False
        for channel in range(self._channels):
            state = self._under_way.get(channel)
            if window.lost[start, channel]:
                if state is None or state.blended:
                    state = _Continuation(window.samples[:start, channel], self._rate, block_frames)
                    self._under_way[channel] = state
                values[:, channel], variance[:, channel] = state.take(len(values))
                guess |= state.age > _HOLD_S * self._rate
            elif state is not None:
                count = min(len(values), self._crossfade_frames - state.blended)
                share = 1 - (state.blended + 1 + np.arange(count)) / (self._crossfade_frames + 1)
                values[:count, channel] += share * (state.take(count)[0] - values[:count, channel])
                blended[:count, channel] = True
                state.blended += count
                if state.blended == self._crossfade_frames:
                    del self._under_way[channel]
        return Fill(values, variance, "live", guess, blended)
