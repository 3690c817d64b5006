"""The band limit against a deadline."""

from burstmend.operators._models.contract import Fill, LiveModel, Window

from .doubt import OPEN_SHARE
from .model import BandModel
from .nearby import NEARBY_HISTORY_FRAMES, refine_from_nearby
from .refine import columns_of

# With no context after it, the band limit reaches a few frames at most; larger systems only cost time.
_LONGEST_GAP_FRAMES = 16


class LiveBandModel:
    """Solves with whatever has arrived. A gap that this leaves open is continued by the learned model."""

    def __init__(self, band_model: BandModel, learned: LiveModel) -> None:
        self._band_model = band_model
        self._learned = learned
        self._context_frames = max(band_model.window_frames, NEARBY_HISTORY_FRAMES)
        self.history_frames = max(self._context_frames, learned.history_frames)

    @property
    def busy(self) -> bool:
        return self._learned.busy

    def context_frames(self, block_frames: int) -> int:
        return max(self._context_frames, self._learned.context_frames(block_frames))

    def conceal(self, window: Window, block_frames: int) -> Fill:
        fill = None
        if not self._learned.busy and self._within_reach(window):
            fill = self._solve(window)
        return fill or self._learned.conceal(window, block_frames)

    def reset(self) -> None:
        self._learned.reset()

    def _solve(self, window: Window) -> Fill | None:
        model = self._band_model
        solution, doubts = model.solve(window)
        for signal, doubt in doubts.items():
            if doubt.instrument is None or not doubt.power or solution.shape[1] > _LONGEST_GAP_FRAMES:
                return None
            own = solution[:, :, model.columns(signal)]
            if doubt.is_poor:
                refine_from_nearby(columns_of(window, model.columns(signal)), doubt, own)
            if own[1, :, 0].mean() > OPEN_SHARE * doubt.power:
                return None
        return Fill(solution[0], solution[1], f"{model.name}+adaptive" if doubts else model.name)

    def _within_reach(self, window: Window) -> bool:
        lost = window.lost[window.target]
        if len(window.samples) < self._band_model.window_frames_for(len(lost)):
            return False  # the stream has only begun, and a window of another size would take too long
        is_whole_signal_lost = lost[0].reshape(-1, self._band_model.band.width).all(axis=1).any()
        return len(lost) <= _LONGEST_GAP_FRAMES or not is_whole_signal_lost
