"""One channel of a window, cut at the edges of its gap."""

from typing import NamedTuple

import numpy as np

from burstmend.operators._models.contract import Window
from burstmend.operators._samples import Floats, Mask

from .kernels import run_length


class Past(NamedTuple):
    """The frames before `position` of one channel, or of the two that share their models."""

    samples: Floats  # (frames, channels)
    mended: Mask
    first_channel: int
    position: int

    @classmethod
    def from_window(cls, window: Window, first_channel: int, count: int) -> "Past":
        """Up to the window's target, and back to any gap that was left open."""
        stop = window.target.start
        channels = slice(first_channel, first_channel + count)
        start = 0
        if np.count_nonzero(window.lost[:stop]):
            last_channel = min(channels.stop, window.lost.shape[1]) - 1
            start = stop - run_length(window.lost, first_channel, last_channel, stop - 1, -1, False)
        frames = slice(start, stop)
        return cls(
            window.samples[frames, channels],
            window.mended[frames, channels],
            first_channel,
            window.position + stop,
        )

    @property
    def channels(self) -> range:
        return range(self.first_channel, self.first_channel + self.samples.shape[1])


class View(NamedTuple):
    """What is known of a channel when some of its lost frames fall due."""

    channel: int
    pair: Past  # with the pair's other channel, if that is lost from the same frame
    lost_frames: int  # from there on, as far as can be seen
    future: Floats  # the good frames after those
    future_is_whole: bool  # another loss ends it

    @classmethod
    def from_window(cls, window: Window, channel: int) -> "View":
        start = window.target.start
        lost = window.lost
        gap_stop = start + run_length(lost, channel, channel, start, 1, True)
        future_stop = gap_stop + run_length(lost, channel, channel, gap_stop, 1, False)
        first = channel - channel % 2
        if window.lost[start, first : first + 2].tolist() == [True, True]:
            pair = Past.from_window(window, first, 2)
        else:
            pair = Past.from_window(window, channel, 1)
        future = window.samples[gap_stop:future_stop, channel]
        return cls(channel, pair, gap_stop - start, future, future_stop < len(lost))

    def recent(self, frames: int) -> tuple[Floats, Mask]:
        """Copies of the channel's last samples, and of the mask of earlier repairs among them."""
        side = self.channel - self.pair.first_channel
        return self.pair.samples[-frames:, side].copy(), self.pair.mended[-frames:, side].copy()

    def after(self, filled: Floats) -> "View":
        """The view once its first lost frames have been filled."""
        samples, mended = self.recent(len(self.pair.samples))
        samples = np.concatenate([samples, filled])[:, None]
        mended = np.concatenate([mended, np.ones(len(filled), bool)])[:, None]
        pair = Past(samples, mended, self.channel, self.pair.position + len(filled))
        return self._replace(pair=pair, lost_frames=self.lost_frames - len(filled))
