"""A convolutional interleaver: it spreads a burst with half the delay that a block interleaver needs."""

import numpy as np

from burstmend.operators._samples import Samples


class Interleaver:
    """Frame n is delayed by (n mod spacing) branch delays; the inverse tops each up to the longest delay."""

    def __init__(
        self, spacing: int, branch_delay_frames: int, idle: Samples, *, inverse: bool = False
    ) -> None:
        """`idle` is the frame that fills the branches at the start."""
        self.delay_frames = (spacing - 1) * branch_delay_frames
        delays = np.arange(spacing) * branch_delay_frames
        self._delays = delays[::-1] if inverse else delays
        self._ring = np.tile(idle, (2 * self.delay_frames + 4096, 1))
        self.position = 0

    def push(self, block: Samples) -> Samples:
        out = np.empty_like(block)
        ring_frames = len(self._ring)
        step = ring_frames - self.delay_frames
        for start in range(0, len(block), step):
            piece = block[start : start + step]
            frames = self.position + np.arange(len(piece))
            self._ring[frames % ring_frames] = piece
            sources = frames - self._delays[frames % len(self._delays)]
            out[start : start + step] = self._ring.take(sources % ring_frames, axis=0)
            self.position += len(piece)
        return out
