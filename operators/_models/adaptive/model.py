"""The adaptive model as the engine sees it. The heavy libraries load at the first gap."""

import numpy as np

from burstmend.operators._models.contract import Fill, Purpose, Quality, Window

from .sizes import RECIPES, Plan


class AdaptiveModel:
    """Fills gaps from the spectrum of their surroundings, and from the other channels.

    With `keep_level`, a gap too long to estimate is topped up with noise that sounds like its sides.
    Without, every fill is the least-error estimate. `threads` changes the time taken, never the result.
    """

    is_stateless = True

    def __init__(
        self, rate: float, *, quality: Quality = "normal", purpose: Purpose = "listening", threads: int = 1
    ) -> None:
        self._plan, self._keep_level, self._threads = (
            Plan(rate, RECIPES[quality]),
            purpose == "listening",
            threads,
        )
        self.join_frames, self.span_frames = self._plan.join_frames, self._plan.span_frames
        self.history_frames = self.context_frames(self._plan.solved_frames, self._plan.solved_frames)[0]

    def warm_up(self) -> None:
        """Import and compile everything now, rather than at the first gap."""
        from .filling import fill_window

        # The slowest rate has the smallest sizes, and one long gap then takes every path.
        plan = Plan(1, self._plan.recipe)
        for stop in 330, 300 + plan.solved_frames + 1:
            lost = np.zeros((stop + 300, 1), bool)
            lost[300:stop] = True
            samples = np.sin(np.arange(len(lost)))[:, None] * ~lost
            fill_window(Window(samples, lost, lost & False, slice(300, stop), 0), plan, guessing=True)

    def context_frames(self, target_frames: int, longest_gap_frames: int) -> tuple[int, int]:
        frames = self._plan.context_frames(target_frames, longest_gap_frames)
        if longest_gap_frames < self._plan.long_enough_frames:
            return frames, frames
        before, after = self._plan.search_frames
        return max(frames, before), max(frames, after)

    def fill(self, window: Window) -> Fill:
        from .filling import fill_window

        return fill_window(window, self._plan, guessing=self._keep_level)
