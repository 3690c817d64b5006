"""The newest seconds of a stream, with what has been measured of them, in buffers of fixed size."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from burstmend.operators._dsp.weights import Singles
from burstmend.operators._samples import Floats, SampleFormat, Samples

from . import spotter
from .cells import BLOCK_CELLS, LEVELS, measure

_SPARE_BLOCKS = spotter.REACH_CELLS // BLOCK_CELLS + 3  # of NaN after the newest frame


def cell_frames_at(rate: float) -> int:
    """Evidence comes in samples, so slow and very fast streams are timed as the nearest audio rate."""
    return round(min(max(rate, 8000), 192000) / 1000)


class Lane(NamedTuple):
    """One channel of the tape. Frames and cells count from the tape's start."""

    samples: Floats  # in the stream's own units, centred on zero
    levels: Floats  # (LEVELS, cells)
    odds: Singles  # the spotter's, (2, cells)
    cell_frames: int


class Tape:
    """NaN stands for marked losses, and for what lies before the stream or has not come yet."""

    def __init__(
        self,
        channels: int,
        sample_format: SampleFormat,
        cell_frames: int,
        *,
        kept_cells: int,
        spare_cells: int,
    ) -> None:
        """At least `kept_cells` stay behind the newest frame. No block may be longer than `spare_cells`."""
        self.cell_frames = cell_frames
        self._block_frames = BLOCK_CELLS * cell_frames
        self._kept_blocks = kept_cells // BLOCK_CELLS + 1
        blocks = self._kept_blocks + spare_cells // BLOCK_CELLS + 2 + _SPARE_BLOCKS
        self.samples = np.full((channels, blocks * self._block_frames), np.nan)
        self._levels = np.full((channels, LEVELS, blocks * BLOCK_CELLS), np.nan)
        self._odds = np.full((channels, 2, blocks * BLOCK_CELLS), -np.inf, np.float32)
        self.lanes = [
            Lane(*arrays, cell_frames) for arrays in zip(self.samples, self._levels, self._odds, strict=True)
        ]
        self._centre = sample_format.full_scale if sample_format.is_offset else 0
        self.end = self._kept_blocks * self._block_frames
        self.origin = -self.end  # the stream frame at the tape's start
        self._measured_blocks = self._kept_blocks
        self._spotted_cells = self._kept_blocks * BLOCK_CELLS

    def append(self, block: Samples) -> None:
        if self.end + len(block) + _SPARE_BLOCKS * self._block_frames > self.samples.shape[1]:
            self._rewind(self.end // self._block_frames - self._kept_blocks)
        fresh = self.samples[:, self.end : self.end + len(block)]
        fresh[:] = block.T
        if self._centre:
            fresh -= self._centre
        self.end += len(block)

    @property
    def unmeasured_blocks(self) -> int:
        return self.end // self._block_frames - self._measured_blocks

    def updater(self, until_frame: int, *, spot: bool) -> Callable[[Lane], None]:
        """Returns what brings a lane up to date. Call it for each; lanes may go on different threads.

        The samples before `until_frame` will change no more. Cells near the newest frame are done again next
        time, with more to go by. With `spot`, the spotter runs too.
        """
        self.samples[:, self.end : self.end + 3 * self._block_frames] = np.nan
        blocks = self._measured_blocks, self.end // self._block_frames + 1
        start = self._spotted_cells
        stop = self.end // self.cell_frames
        # A block's levels depend on the next block too.
        self._measured_blocks = max(until_frame // self._block_frames - 1, self._measured_blocks)
        self._spotted_cells = max(self._measured_blocks * BLOCK_CELLS - spotter.REACH_CELLS, start)

        def update(lane: Lane) -> None:
            measure(lane.samples, self.cell_frames, *blocks, lane.levels)
            if spot and start < stop:
                lane.odds[:, start:stop] = spotter.log_odds(lane.levels, start, stop)

        return update

    def _rewind(self, blocks: int) -> None:
        frames = blocks * self._block_frames
        cells = blocks * BLOCK_CELLS
        for row in self.samples:  # all rows at once would go through a temporary copy
            row[: self.end - frames] = row[frames : self.end]
        for array, unknown in ((self._levels, np.nan), (self._odds, -np.inf)):
            array[..., :-cells] = array[..., cells:]
            array[..., -cells:] = unknown
        self.end -= frames
        self.origin += frames
        self._measured_blocks -= blocks
        self._spotted_cells = max(self._spotted_cells - cells, spotter.REACH_CELLS)
