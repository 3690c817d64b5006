"""Flat runs judged by their onset alone, for streams that cannot wait for their end."""

import numpy as np

from burstmend.operators._events import Cause

from .flat_evidence import FlatRun
from .scene import Criteria, Finding, Stretch, flat_runs, leading

_LONGEST_MS = 120  # after this, the sound has more likely stopped than dropped out


class OnsetFinder:
    """Reports each run in adjoining pieces, as it grows through consecutive scenes."""

    def __init__(self, settings: Criteria, max_gap_ms: float) -> None:
        self._settings = settings
        self.proof_frames = max(8, settings.frames(0.4))  # a run is judged once it is this long
        self._longest = max(self.proof_frames, settings.frames(min(_LONGEST_MS, max_gap_ms)))
        self._under_way: dict[int, tuple[Cause, int]] = {}  # by channel: the cause, and the frames left

    def find(self, scene: Stretch) -> list[Finding]:
        found = self._continue(scene)
        view = scene.around(self.proof_frames, 0)
        ties = view[:, 1:] == view[:, :-1]
        if np.count_nonzero(ties) < self.proof_frames - 1:
            return found
        first = scene.start - self.proof_frames
        onsets: dict[int, dict[int, int]] = {}
        for channel, x in enumerate(view):
            starts, stops = flat_runs(x, self.proof_frames)
            for start, stop in zip(starts[starts > 0].tolist(), stops[starts > 0].tolist(), strict=True):
                onsets.setdefault(first + start, {})[channel] = first + stop
        for start, stops_by_channel in sorted(onsets.items()):
            found += self._begin(scene, start, stops_by_channel)
        return found

    def _continue(self, scene: Stretch) -> list[Finding]:
        found = []
        under_way, self._under_way = self._under_way, {}
        for channel, (cause, left) in under_way.items():
            x = scene.samples[channel]
            if frames := leading(x[scene.start : scene.stop] == x[scene.start - 1]):
                found.append(self._piece(scene, scene.start, frames, cause, channel, left))
        return found

    def _begin(self, scene: Stretch, start: int, stops_by_channel: dict[int, int]) -> list[Finding]:
        """Channels that stop on the same frame share the evidence of any one of them."""
        for x in (scene.samples[channel] for channel in stops_by_channel):
            if np.count_nonzero(x[start - 16 : start] != x[start - 15 : start + 1]) < 12:
                continue  # ties are common here
            run = FlatRun(x, start, start + self.proof_frames, self._settings, unfinished=True)
            if run.is_dropout():
                first = start + run.begins_with_good_sample()
                return [
                    self._piece(scene, first, stop - first, run.cause, channel, self._longest)
                    for channel, stop in stops_by_channel.items()
                ]
        return []

    def _piece(
        self, scene: Stretch, start: int, frames: int, cause: Cause, channel: int, left: int
    ) -> Finding:
        if start + frames == scene.stop and frames < left:
            self._under_way[channel] = cause, left - frames
        return Finding(start, start + min(frames, left), cause, channel)
