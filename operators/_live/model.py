"""The live model as the engine sees it. The heavy libraries load at `warm_up`, or else at the first gap."""

from typing import TYPE_CHECKING

import numpy as np

from .._model import Fill, Window
from .._samples import Floats, Mask
from .character import Character
from .effort import Effort

if TYPE_CHECKING:
    from .channel import ChannelConcealer, View


def _leading(mask: Mask) -> int:
    """How many true values a mask starts with."""
    return len(mask) if mask.all() else int(mask.argmin())


class LiveAdaptiveModel:
    """Continues ordinary sound through a gap, and steers toward the gap's end once that is in sight."""

    def __init__(self, rate: float, channels: int) -> None:
        self._rate, self._channels, self._character = rate, channels, Character(rate)
        self.history_frames = self._character.history_frames
        self._concealers: dict[int, ChannelConcealer] = {}

    @property
    def busy(self) -> bool:
        return any(concealer.busy for concealer in self._concealers.values())

    def reset(self) -> None:
        self._concealers.clear()
        self._character.reset()

    def warm_up(self) -> None:
        """Import, compile and run every path now, so that the first loss is no slower than the others."""
        from .channel import ChannelConcealer, View

        past = np.random.default_rng(0).standard_normal(self.history_frames)
        effort = Effort.for_block(self._rate, self._channels, round(self._rate) + 1)
        self._character.observe(past, 0)
        for speech in False, True:
            for future in past[:0], past:
                concealer, frames = ChannelConcealer(self._rate), effort.bridge_frames
                concealer.fill(View(past, 0, frames, future, False), frames, effort, speech=speech)
                concealer.blend(past)
        self.reset()

    def conceal(self, window: Window, block_frames: int) -> Fill:
        values, lost = window.samples[window.target].copy(), window.lost[window.target.start]
        variance, blended = np.zeros(values.shape), np.zeros(values.shape, bool)
        for channel, concealer in self._concealers.items():
            if concealer.busy and not lost[channel]:
                faded = concealer.blend(values[:, channel])
                values[: len(faded), channel], blended[: len(faded), channel] = faded, True
        guess = self._fill_lost(window, block_frames, values, variance) if lost.any() else False
        return Fill(values, variance, "live", guess, blended)

    def _fill_lost(self, window: Window, block_frames: int, values: Floats, variance: Floats) -> bool:
        """Returns whether any channel is only guessed."""
        from .channel import ChannelConcealer

        effort, guess = Effort.for_block(self._rate, self._channels, block_frames), False
        for channel in np.flatnonzero(window.lost[window.target.start]).tolist():
            if channel not in self._concealers:
                self._concealers[channel] = ChannelConcealer(self._rate)
            concealer, view = self._concealers[channel], self._view(window, channel)
            if not concealer.busy:
                self._character.observe(view.past, view.position)
            values[:, channel], variance[:, channel] = concealer.fill(
                view, len(values), effort, speech=self._character.is_speech
            )
            guess |= concealer.is_guessing
        return guess

    @staticmethod
    def _view(window: Window, channel: int) -> "View":
        from .channel import View

        start, samples, lost = window.target.start, window.samples[:, channel], window.lost[:, channel]
        known_from = start - _leading(~lost[:start][::-1]) if window.lost[:start].any() else 0
        gap_stop = start + _leading(lost[start:])
        future_stop = gap_stop + _leading(~lost[gap_stop:])
        return View(
            samples[known_from:start],
            window.position + start,
            gap_stop - start,
            samples[gap_stop:future_stop],
            future_stop < len(lost),
        )
