"""Losses that carry a mark: NaN, infinity, named values, and the format's most negative value."""

from collections.abc import Sequence

import numpy as np

from burstmend.operators._events import Cause
from burstmend.operators._samples import Mask, Samples

from .scene import Criteria, Finding, Indices, Stretch, runs

SIDE_FRAMES = 32  # the look-ahead that helps
_PAST_FRAMES = 1024
_SEISMIC = -(2.0**31)
_FAR = 0.45  # a signal within this share of full scale does not clip on the next sample


class MarkFinder:
    """Reports the marks of consecutive scenes, and turns them to NaN so that other finders ignore them."""

    def __init__(
        self, settings: Criteria, channels: int, named: Sequence[float], *, look_ahead: bool
    ) -> None:
        sample_format = settings.sample_format
        self._settings, self._look_ahead = settings, look_ahead
        centre = sample_format.full_scale if sample_format.dtype.kind == "u" else 0
        with np.errstate(over="ignore"):  # a float stream holds the named value as its own type rounds it
            self._named = [float(sample_format.dtype.type(value)) - centre for value in named]
        self._suspects: list[float] = []
        if "sentinel" in settings.kinds and sample_format.dtype.kind != "u":
            # Floats may have been converted from integers, with or without scaling.
            self._suspects = [-1.0, _SEISMIC] if sample_format.is_float else [-sample_format.full_scale]
        self._under_way = np.full(channels, np.nan)  # the suspect that each channel's last scene ended in

    def find(self, scene: Stretch) -> list[Finding]:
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
            for channel in np.flatnonzero(marked.any(axis=1)).tolist():
                self._acquit(scene, channel, marked[channel], value, under_way[channel] == value)
            self._under_way[marked[:, -1]] = value
            found += self._erase(scene, marked, "sentinel")
        return found

    def _erase(self, scene: Stretch, marked: Mask, cause: Cause) -> list[Finding]:
        found: list[Finding] = []
        for channel in np.flatnonzero(marked.any(axis=1)).tolist():
            scene.around(0, 0)[channel, marked[channel]] = np.nan
            if cause in self._settings.kinds:
                starts, stops = (scene.start + edges for edges in runs(marked[channel]))
                found += [
                    Finding(a, b, cause, channel)
                    for a, b in zip(starts.tolist(), stops.tolist(), strict=True)
                ]
        return found

    def _acquit(self, scene: Stretch, channel: int, marked: Mask, value: float, continued: bool) -> None:
        """Unmark the runs that the signal reached by itself, as it does when it clips."""
        x = scene.around(_PAST_FRAMES, SIDE_FRAMES * self._look_ahead)[channel] / -value
        acquitted_before = x[_PAST_FRAMES - 1] == -1
        x[x == -1] = np.nan
        starts, stops = (_PAST_FRAMES + edges for edges in runs(marked))
        moving = np.append(False, abs(np.diff(x)) > 0)
        lost = (_count(moving, starts, SIDE_FRAMES) >= 4) & (_count(abs(x) > _FAR, starts, _PAST_FRAMES) == 0)
        if self._look_ahead or value == _SEISMIC:  # with no past to go by, this alone is too little
            lost |= _count(x == x, starts, _PAST_FRAMES) == 0
        offsets = np.arange(SIDE_FRAMES)
        before = x[starts[:, None] - 1 - offsets]
        if self._look_ahead:
            after = x[stops[:, None] + offsets]
            clips = _count(abs(x) > 0.999, stops + SIDE_FRAMES, _PAST_FRAMES) > 0
            lost = (lost & ~(abs(after) > _FAR).any(axis=1)) | (_jump(np.stack([before, after])) & ~clips)
        else:
            lost |= _jump(before[None]) & (_count(abs(x) > 0.8, starts, _PAST_FRAMES) == 0)
        if starts[0] == _PAST_FRAMES and (continued or acquitted_before):
            lost[0] = continued
        marked[marked] = np.repeat(lost, stops - starts)


def _count(mask: Mask, stops: Indices, frames: int) -> Indices:
    """How many of the `frames` before each stop are true."""
    total = np.append(0, mask.cumsum())
    return total[stops] - total[stops - frames]


def _jump(sides: Samples) -> Mask:
    """Whether a moving signal jumps to -1 and back by far more than it otherwise moves."""
    moves = np.nan_to_num(abs(np.diff(sides)))
    jump = np.fmin.reduce(abs(sides[:, :, 0] + 1))
    moving = np.count_nonzero(moves, axis=(0, 2)) >= SIDE_FRAMES // 2
    return moving & (jump > np.maximum(0.05, 3 * moves.max(axis=(0, 2))))
