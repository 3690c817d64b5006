"""Places solver windows over a target."""

from collections.abc import Iterator
from typing import NamedTuple

from burstmend.operators._models.contract import Target

CORE_FRAMES = (16, 64, 256)  # a window is one of these and two sides; few sizes, since each is diagonalised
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
        first = max(min(start - side_frames, window_stop - size), window_start)
        yield Tile(first, min(first + size, window_stop), start, stop)
