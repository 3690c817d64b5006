"""The adaptive model as the engine sees it. The heavy libraries load at the first gap."""

import numpy as np

from burstmend.operators._models.contract import Fill, Purpose, Quality, Window

from .sizes import Plan, recipe_for


class AdaptiveModel:
    """Fills gaps from the spectrum of their surroundings, from the other channels and from like passages.

    For analysis a fill is the least-error estimate. For listening it also gets the level and texture that
    the estimate lacks.
    """

    is_stateless = True

    def __init__(self, rate: float, *, quality: Quality = "normal", purpose: Purpose = "listening") -> None:
        plan = self._plan = Plan(rate, recipe_for(quality, purpose))
        self._purpose = purpose
        self.join_frames = plan.join_frames
        self.span_frames = plan.span_frames
        self.history_frames = self.context_frames(plan.solved_frames, plan.solved_frames)[0]
        self.recall_frames = plan.recall_frames

    def warm_up(self) -> None:
        """Import and compile everything now, rather than at the first gap."""
        from . import passages  # noqa: F401
        from .filling import fill_window
        from .speech import toward_voice

        # A slow rate has small sizes. Between them, these gaps take every path.
        plan = Plan(8000, self._plan.recipe)
        for frames in 30, 200, plan.solved_frames + 1:
            gap = slice(1200, 1200 + frames)
            lost = np.zeros((gap.stop + gap.start, 1), bool)
            lost[gap] = True
            samples = np.sin(0.1 * np.arange(len(lost)))[:, None] * ~lost
            fill_window(Window(samples, lost, np.zeros_like(lost), gap, 0), plan, self._purpose)
        toward_voice(samples.T, lost[:, 0], gap, samples[gap].T, plan.rate)

    def context_frames(self, target_frames: int, longest_gap_frames: int) -> tuple[int, int]:
        frames = self._plan.context_frames(target_frames, longest_gap_frames)
        if longest_gap_frames < self._plan.searched_gap_frames:
            return frames, frames
        return frames, max(frames, self._plan.search_frames(target_frames)[1])

    def fill(self, window: Window) -> Fill:
        from .filling import fill_window

        return fill_window(window, self._plan, self._purpose)
