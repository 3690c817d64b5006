"""Losses that carry a mark: NaN, infinity, named values, and the format's most negative value."""

from collections.abc import Sequence

import numpy as np

from .._events import Cause
from .._samples import Mask, Samples
from ._scene import Finding, Indices, Scene, Settings, runs

SIDE_FRAMES = 32  # the look-ahead that helps
_PAST_FRAMES = 1024
_FAR = 0.5  # a signal within this share of full scale does not clip on the next sample


class MarkFinder:
    """Reports the marks of consecutive scenes, and turns them to NaN so that other finders ignore them."""

    def __init__(
        self, settings: Settings, channels: int, named: Sequence[float], *, look_ahead: bool
    ) -> None:
        sample_format = settings.sample_format
        self._settings, self._look_ahead = settings, look_ahead
        self._named = [float(value) for value in named]
        if sample_format.dtype.kind == "u":
            self._named = [value - sample_format.full_scale for value in self._named]
        self._suspects: list[float] = []
        if "sentinel" in settings.kinds and sample_format.dtype.kind != "u":
            # Floats may have been converted from integers, with or without scaling.
            self._suspects = [-1.0, -(2.0**31)] if sample_format.is_float else [-sample_format.full_scale]
        self._under_way = np.full(channels, np.nan)  # the suspect that each channel's last scene ended in

    def find(self, scene: Scene) -> list[Finding]:
        fresh = scene.around(0, 0)
        lowest, found = fresh.min(), []
        under_way, self._under_way = self._under_way, np.full(len(fresh), np.nan)
        if self._settings.sample_format.is_float and not np.isfinite(lowest + fresh.max()):
            found += self._erase(scene, ~np.isfinite(fresh), "nan")
        for value in self._named:
            found += self._erase(scene, fresh == value, "sentinel")
        for value in self._suspects:
            if lowest > value:
                continue
            marked = fresh == value
            for channel in marked.any(axis=1).nonzero()[0]:
                self._acquit(scene, channel, marked[channel], value, under_way[channel] == value)
            self._under_way[marked[:, -1]] = value
            found += self._erase(scene, marked, "sentinel")
        return found

    def _erase(self, scene: Scene, marked: Mask, cause: Cause) -> list[Finding]:
        found: list[Finding] = []
        for channel in marked.any(axis=1).nonzero()[0].tolist():
            scene.around(0, 0)[channel, marked[channel]] = np.nan
            if cause in self._settings.kinds:
                starts, stops = (scene.start + edges for edges in runs(marked[channel]))
                found += [
                    Finding(a, b, cause, channel)
                    for a, b in zip(starts.tolist(), stops.tolist(), strict=True)
                ]
        return found

    def _acquit(self, scene: Scene, channel: int, marked: Mask, value: float, continued: bool) -> None:
        """Unmark the runs that the signal reached by itself, as it does when it clips."""
        x = scene.around(_PAST_FRAMES, SIDE_FRAMES * self._look_ahead)[channel] / -value
        x[x == -1] = np.nan
        starts, stops = runs(marked)
        first, last = starts + _PAST_FRAMES, stops + _PAST_FRAMES
        lost = _out_of_reach(x, first)
        if self._look_ahead:
            lost = _judge_both_sides(x, first, last, lost)
        lost[0] |= continued and starts[0] == 0
        marked[marked] = np.repeat(lost, stops - starts)


def _out_of_reach(x: Samples, starts: Indices) -> Mask:
    """Whether a moving signal stayed well inside full scale before each start."""

    def count(mask: Mask, frames: int) -> Indices:
        total = np.concatenate([[0], mask.cumsum()])
        return total[starts] - total[starts - frames]

    moving = np.concatenate([[False], abs(np.diff(x)) > 0])
    alive = (count(moving, SIDE_FRAMES) >= 4) | (count(x == x, _PAST_FRAMES) == 0)
    return alive & (count(abs(x) > _FAR, _PAST_FRAMES) == 0)


def _judge_both_sides(x: Samples, starts: Indices, stops: Indices, out_of_reach: Mask) -> Mask:
    """Whether the signal jumps to -1 and back by far more than it otherwise moves."""
    offsets = np.arange(SIDE_FRAMES)
    sides = np.stack([x[starts[:, None] - 1 - offsets], x[stops[:, None] + offsets]])
    moves = np.nan_to_num(abs(np.diff(sides)))
    jump = np.fmin(abs(sides[0, :, 0] + 1), abs(sides[1, :, 0] + 1))
    alive = np.count_nonzero(moves, axis=(0, 2)) >= SIDE_FRAMES // 2
    clips = (abs(sides) > 0.999).any(axis=(0, 2))
    abrupt = alive & ~clips & (jump > 0.05) & (jump > 3 * moves.max(axis=(0, 2)))
    stays_away = ~(abs(sides[1]) > _FAR).any(axis=1)
    # A run between other marks, or at the stream's start, has no sides to speak for it.
    return abrupt | (out_of_reach & stays_away)
