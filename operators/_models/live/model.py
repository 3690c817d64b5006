"""The live model as the engine sees it. The heavy libraries load at `warm_up`, or else at the first gap."""

from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from burstmend.operators._models.contract import Fill, Purpose, Window

from .character import Character
from .effort import Budget, nominal_rate
from .view import View

if TYPE_CHECKING:
    from .channel import ChannelConcealer
    from .fits import Fits

_USUAL_BLOCK_FRAMES = (2048, 128, 64)


class LiveAdaptiveModel:
    """Continues ordinary sound through a gap, and steers toward the gap's end once that is in sight."""

    def __init__(self, rate: float, channels: int, *, purpose: Purpose = "listening") -> None:
        self._rate, self._channels, self._character = rate, channels, Character(rate)
        self.history_frames = self._character.history_frames
        self._concealers: dict[int, ChannelConcealer] = {}
        self._fits: Fits | None = None

    @property
    def busy(self) -> bool:
        return any(concealer.busy for concealer in self._concealers.values())

    def context_frames(self, block_frames: int) -> int:
        effort = Budget.for_block(self._rate, self._channels, block_frames)
        return self.history_frames if effort.allows_voice else min(effort.context_frames, self.history_frames)

    def reset(self) -> None:
        self._concealers, self._fits = {}, None
        self._character.reset()

    def warm_up(self) -> None:
        """Import, compile and run every path now, so that the first loss is no slower than the others."""
        past = np.random.default_rng(0).standard_normal(self.history_frames)
        past[: len(past) // 2] *= 0.01  # a pause
        self._character.observe(past, 0)
        # Each effort has its own transform sizes to plan.
        for block_frames, speech, future in product(_USUAL_BLOCK_FRAMES, (False, True), (past[:0], past)):
            self.reset()
            effort = Budget.for_block(self._rate, self._channels, block_frames)
            concealer, frames = self._new_concealer(0), effort.bridge_frames
            concealer.background.observe(past, past > np.inf, 0)
            concealer.fill(View(past, 0, frames, future, False, 0, past), frames, effort, speech=speech)
            concealer.blend(past)
        self.reset()

    def conceal(self, window: Window, block_frames: int) -> Fill:
        effort = Budget.for_block(self._rate, self._channels, block_frames)
        values, guess = window.samples[window.target].copy(), False
        variance, blended = np.zeros(values.shape), np.zeros(values.shape, bool)
        for channel, is_lost in enumerate(map(np.ndarray.all, window.lost[window.target].T)):
            concealer = self._concealers.get(channel)
            if is_lost:
                concealer = concealer or self._new_concealer(channel)
                view = View.from_window(window, channel)
                if effort.is_ample and not (concealer.busy or self._character.is_known):
                    self._observe(window, channel, 0)
                speech = effort.allows_voice and self._character.is_speech
                values[:, channel], variance[:, channel] = concealer.fill(
                    view, len(values), effort, speech=speech
                )
                guess |= concealer.is_guessing
            elif concealer and concealer.busy:
                # Learning waits for the gap's end, as its first block has the least time to spare.
                if effort.allows_voice and concealer.frames_just_filled:
                    self._observe(window, channel, concealer.frames_just_filled)
                faded = concealer.blend(values[:, channel])
                values[: len(faded), channel], blended[: len(faded), channel] = faded, True
        return Fill(values, variance, "live", guess, blended if blended.any() else None)

    def _new_concealer(self, channel: int) -> "ChannelConcealer":
        from .channel import ChannelConcealer
        from .fits import Fits

        self._fits = self._fits or Fits(nominal_rate(self._rate))
        self._concealers[channel] = ChannelConcealer(self._rate, self._fits)
        return self._concealers[channel]

    def _observe(self, window: Window, channel: int, gap_frames: int) -> None:
        """Learn from the sound before a gap, of which `gap_frames` have passed."""
        start = max(window.target.start - gap_frames, 0)
        past, position = window.samples[:start, channel], window.position + start
        self._character.observe(past, position)
        if self._character.is_speech:
            self._concealers[channel].background.observe(past, window.mended[:start, channel], position)
