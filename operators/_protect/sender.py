"""The sending end of a protected stream."""

import numpy as np

from burstmend.operators._errors import ParameterError
from burstmend.operators._samples import Floats, SampleFormat, Samples

from .design import HOP_FRAMES, Design
from .interleave import Interleaver
from .resample import HopConverter, PairFilters
from .wire import end_mark, to_wire, wire_format


class Sender:
    """Each channel becomes an (f, f′) pair. One hop before and one after carry the filter's tails."""

    def __init__(self, design: Design, channels: int, source_format: SampleFormat) -> None:
        self.format = wire_format(source_format)
        self.frames_in = 0
        self._source_format = source_format
        self._channels = channels
        self._converter = HopConverter(HOP_FRAMES, channels, 2, PairFilters(design).to_pairs)
        self._spacing = design.spacing
        silence = to_wire(np.zeros((1, 2 * channels)), self.format)
        self._interleaver = Interleaver(design.spacing, design.branch_delay_frames, silence)

    def push(self, block: Samples) -> Samples:
        samples = self._source_format.to_float(block)
        if not np.isfinite(samples).all():
            frame = self.frames_in + int(np.isfinite(samples).all(axis=1).argmin())
            raise ParameterError(f"frame {frame} is NaN or infinite; repair the sound before protecting it")
        self.frames_in += len(block)
        return self._send(samples)

    def flush(self) -> Samples:
        padding_frames = -self.frames_in % HOP_FRAMES
        tail = self._send(np.zeros((padding_frames + 2 * HOP_FRAMES, self._channels)))
        idle = np.zeros((self._interleaver.delay_frames, 2 * self._channels))
        # Of these frames, the last of the undelayed branch is among the stream's last.
        idle[-1 - (self._interleaver.position + len(idle) - 1) % self._spacing] = end_mark(
            padding_frames, idle.shape[1]
        )
        return np.concatenate([tail, self._interleaver.push(to_wire(idle, self.format))])

    def _send(self, samples: Floats) -> Samples:
        return self._interleaver.push(to_wire(self._converter.push(samples), self.format))
