"""One channel of a window, cut at the edges of its gap."""

from typing import NamedTuple

from .._model import Window
from .._samples import Floats, Mask


def _leading(mask: Mask) -> int:
    """How many true values a mask starts with."""
    return len(mask) if mask.all() else int(mask.argmin())


class View(NamedTuple):
    """What is known of a channel when some of its lost frames fall due."""

    past: Floats  # back to any gap that was left open
    position: int  # the stream frame that follows `past`
    lost_frames: int  # from there on, as far as can be seen
    future: Floats  # the good frames after those
    future_is_whole: bool  # another loss ends it

    @classmethod
    def from_window(cls, window: Window, channel: int) -> "View":
        start, samples, lost = window.target.start, window.samples[:, channel], window.lost[:, channel]
        known_from = start - _leading(~lost[:start][::-1]) if window.lost[:start].any() else 0
        gap_stop = start + _leading(lost[start:])
        future_stop = gap_stop + _leading(~lost[gap_stop:])
        past, future = samples[known_from:start], samples[gap_stop:future_stop]
        return cls(past, window.position + start, gap_stop - start, future, future_stop < len(lost))
