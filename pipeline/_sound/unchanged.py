"""Leaving a compressed input as it is when no sample has changed. Encoding it again could only harm it."""

from collections.abc import Callable, Iterator
from contextlib import closing

import numpy as np

from burstmend.operators._samples import Samples

from .info import SoundInfo
from .origin import Origin
from .sinks import Sink


class CopyOrEncode(Sink):
    """Compares each block with the input, and writes nothing until one differs.

    From then on it feeds the sink that `open_encoder` gives, starting with the sound that was held back.
    If none ever differs, `copy` makes the output.
    """

    def __init__(self, origin: Origin, open_encoder: Callable[[], Sink], copy: Callable[[], None]) -> None:
        self._origin = origin
        self._open_encoder = open_encoder
        self._copy = copy
        self._original = origin.decode_again()
        self._ahead: Samples | None = None  # decoded, and not yet compared
        self._same_frames = 0
        self._encoder: Sink | None = None

    def write(self, block: Samples) -> None:
        if self._encoder is None and self._is_next(block):
            self._same_frames += len(block)
        else:
            (self._encoder or self._start_encoding()).write(block)

    def finish(self, info: SoundInfo) -> None:
        if self._encoder is None and next(self._take(1), None) is None:
            self._copy()
        else:
            (self._encoder or self._start_encoding()).finish(info)

    def release(self) -> None:
        self._original.close()
        if self._encoder:
            self._encoder.release()

    def _take(self, frames: int) -> Iterator[Samples]:
        """The input's next `frames`, in pieces; fewer at its end."""
        while frames:
            samples = next(self._original, None) if self._ahead is None else self._ahead
            if samples is None:
                return
            self._ahead = samples[frames:] if len(samples) > frames else None
            yield samples[:frames]
            frames -= min(len(samples), frames)

    def _is_next(self, block: Samples) -> bool:
        return np.array_equal(block, np.concatenate([block[:0], *self._take(len(block))]))

    def _start_encoding(self) -> Sink:
        self._original.close()
        self._encoder = self._open_encoder()
        remaining = self._same_frames
        with closing(self._origin.decode_again()) as original:
            while remaining:
                samples = next(original)[:remaining]
                self._encoder.write(samples)
                remaining -= len(samples)
        return self._encoder
