"""The adaptive model as the engine sees it."""

import numpy as np

from .._model import Fill, Quality, Window


class AdaptiveModel:
    """Fills gaps from autoregressive models of their surroundings."""

    def __init__(
        self, rate: float, *, quality: Quality = "normal", keep_level: bool = True, threads: int = 1
    ) -> None:
        self.join_frames = 1024
        self.span_frames = 4096
        self.history_frames = 8192
        self._order = 256 if quality == "fast" else 2048

    def warm_up(self) -> None:
        """Import and compile everything now, rather than at the first gap."""
        lost = np.arange(200)[:, None] == 100
        self.fill(Window(np.sin(np.arange(200.0))[:, None] * ~lost, lost, lost & False, slice(100, 101), 0))

    def context_frames(self, target_frames: int, longest_gap_frames: int) -> tuple[int, int]:
        return 4 * self._order, 4 * self._order

    def fill(self, window: Window) -> Fill:
        from .estimate import estimate

        values = window.samples.copy()
        variance = np.zeros_like(values)
        for channel in np.flatnonzero(window.lost[window.target].any(axis=0)):
            values[:, channel], variance[:, channel] = estimate(
                window.samples[:, channel], window.lost[:, channel], self._order
            )
        return Fill(values[window.target], variance[window.target], "adaptive")
