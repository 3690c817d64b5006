"""One channel of a window, cut at the edges of its gap."""

from typing import NamedTuple

from burstmend.operators._models.contract import Window
from burstmend.operators._samples import Floats, Mask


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
    channel: int
    partner_past: Floats  # of the pair's other channel, if it is lost from the same frame

    @classmethod
    def from_window(cls, window: Window, channel: int) -> "View":
        start, samples, lost = window.target.start, window.samples[:, channel], window.lost[:, channel]
        known_from = start - _leading(~lost[:start][::-1]) if window.lost[:start].any() else 0
        gap_stop = start + _leading(lost[start:])
        future_stop = gap_stop + _leading(~lost[gap_stop:])
        past, future = samples[known_from:start], samples[gap_stop:future_stop]
        partner = channel ^ 1
        is_paired = start > 0 and partner < window.lost.shape[1] and window.lost[start, partner]
        is_paired = is_paired and not window.mended[start - 1, partner]
        partner_past = window.samples[:start, partner] if is_paired else past[:0]
        position, is_whole = window.position + start, future_stop < len(lost)
        return cls(past, position, gap_stop - start, future, is_whole, channel, partner_past)
