"""Flat runs judged by their onset alone, for streams that cannot wait for their end."""

import numpy as np

from .._events import Cause
from ._flat_evidence import FlatRun
from ._scene import Finding, Scene, Settings, flat_runs, leading

_LONGEST_MS = 120  # after this, the sound has more likely stopped than dropped out


class OnsetFinder:
    """Reports each run in adjoining pieces, as it grows through consecutive scenes."""

    def __init__(self, settings: Settings, max_gap_ms: float) -> None:
        self._settings = settings
        self._proof_frames = max(8, settings.frames(0.4))
        self._longest = max(self._proof_frames, settings.frames(min(_LONGEST_MS, max_gap_ms)))
        self._under_way: dict[int, tuple[Cause, int]] = {}  # by channel: the cause, and the frames left
        self.undecided_frames = 0  # at the end of the last scene

    def find(self, scene: Scene) -> list[Finding]:
        found = self._continue(scene)
        view = scene.around(self._proof_frames, 0)
        tie = view[:, 1:] == view[:, :-1]
        self.undecided_frames = int(self._settings.is_zero(np.fmin.reduce(abs(view[:, -1]))))
        if not tie.any():
            return found
        onsets: dict[int, list[tuple[int, int]]] = {}
        for channel in tie.any(axis=1).nonzero()[0].tolist():
            if 1 < (tail := 1 + leading(tie[channel, ::-1])) < self._proof_frames:
                self.undecided_frames = max(self.undecided_frames, tail)
            starts, stops = flat_runs(view[channel], self._proof_frames)
            first = scene.start - self._proof_frames
            for start, stop in zip(starts[starts > 0].tolist(), stops[starts > 0].tolist(), strict=True):
                onsets.setdefault(first + start, []).append((channel, first + stop))
        for start, stops_by_channel in sorted(onsets.items()):
            found += self._begin(scene, start, stops_by_channel)
        return found

    def _continue(self, scene: Scene) -> list[Finding]:
        found = []
        under_way, self._under_way = self._under_way, {}
        for channel, (cause, left) in under_way.items():
            x = scene.samples[channel]
            if frames := leading(x[scene.start : scene.stop] == x[scene.start - 1]):
                found.append(
                    self._piece(scene, Finding(scene.start, scene.start + frames, cause, channel), left)
                )
        return found

    def _begin(self, scene: Scene, start: int, stops_by_channel: list[tuple[int, int]]) -> list[Finding]:
        """Channels that stop on the same frame share the evidence of any one of them."""
        for channel, _ in stops_by_channel:
            x = scene.samples[channel]
            if np.count_nonzero(np.diff(x[start - 16 : start + 1])) < 12:
                continue
            run = FlatRun(x, start, start + self._proof_frames, self._settings, unfinished=True)
            if run.is_dropout():
                cause: Cause = "zeros" if self._settings.is_zero(run.value) else "held"
                start += cause == "held" and not run.jumps_in()
                pieces = [Finding(start, stop, cause, channel) for channel, stop in stops_by_channel]
                return [self._piece(scene, piece, self._longest) for piece in pieces]
        return []

    def _piece(self, scene: Scene, piece: Finding, left: int) -> Finding:
        frames = piece.stop - piece.start
        if piece.stop == scene.stop and frames < left:
            self._under_way[piece.channel] = piece.cause, left - frames
        return piece._replace(stop=piece.start + min(frames, left))
