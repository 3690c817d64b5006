"""The band limit against a deadline."""

from burstmend.operators._models.contract import Fill, LiveModel, Window

from .model import BandModel

# With no context after it, the band limit reaches a few frames at most; larger systems only cost time.
_LONGEST_GAP_FRAMES = 16


class LiveBandModel:
    """Solves with whatever has arrived. A gap that this leaves open is continued by the learned model."""

    def __init__(self, band_model: BandModel, learned: LiveModel) -> None:
        self._band_model, self._learned = band_model, learned
        self.history_frames = max(band_model.window_frames, learned.history_frames)

    @property
    def busy(self) -> bool:
        return self._learned.busy

    def context_frames(self, block_frames: int) -> int:
        return max(self._band_model.window_frames, self._learned.context_frames(block_frames))

    def conceal(self, window: Window, block_frames: int) -> Fill:
        if not self._learned.busy and self._within_reach(window):
            fill, finish = self._band_model.solve(window)
            if finish is None:
                return fill
        return self._learned.conceal(window, block_frames)

    def reset(self) -> None:
        self._learned.reset()

    def _within_reach(self, window: Window) -> bool:
        lost, band = window.lost[window.target], self._band_model.band
        if len(window.samples) < self._band_model.window_frames_for(len(lost)):
            return False  # the stream has only begun, and a window of another size would take too long
        whole_signal_lost = lost[0].reshape(-1, band.width).all(axis=1).any()
        return len(lost) <= _LONGEST_GAP_FRAMES or not whole_signal_lost
