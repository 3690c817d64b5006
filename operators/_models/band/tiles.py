"""Places solver windows over a target."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from burstmend.operators._models.contract import Target
from burstmend.operators._samples import Mask

CORE_FRAMES = (16, 64, 256)  # a window is one of these and two sides; few sizes, since each has its own I − S
SPAN_FRAMES = CORE_FRAMES[-1]


class Tile(NamedTuple):
    """A solver window, from `first` to `end`, and the core that it is solved for."""

    first: int
    end: int
    start: int
    stop: int

    @property
    def core(self) -> tuple[int, int]:
        """The core's place in the window."""
        return self.start - self.first, self.stop - self.first


def core_frames(target_frames: int) -> int:
    for core in CORE_FRAMES:
        if target_frames <= core:
            break
    return core


def tiles_of(target: Target, side_frames: int) -> Iterator[Tile]:
    """At the ends of what is there, a window slides inward rather than shrinks."""
    target_start, target_stop, window_start, window_stop = target
    for start in range(target_start, target_stop, SPAN_FRAMES):
        stop = min(start + SPAN_FRAMES, target_stop)
        size = core_frames(stop - start) + 2 * side_frames
        first = start - side_frames
        if first < window_start or first + size > window_stop:
            first = max(min(first, window_stop - size), window_start)
            size = min(size, window_stop - first)
        yield Tile(first, first + size, start, stop)


def pattern_tiles(lost: Mask, target: slice, side_frames: int) -> Iterator[tuple[Mask, Tile]]:
    """The windows and tiles that a target of this pattern gets when its sides are clean."""
    margin = SPAN_FRAMES + 2 * side_frames
    padded = np.pad(lost, ((margin, margin), (0, 0)))
    for tile in tiles_of(Target(target.start, target.stop, -margin, len(lost) + margin), side_frames):
        if lost[tile.start : tile.stop].any():
            yield padded[margin + tile.first : margin + tile.end], tile
