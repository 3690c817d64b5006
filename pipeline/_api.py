"""The array interface: one function for a whole signal, one class for a stream."""

from collections.abc import Callable
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .operators._blocks import as_frames
from .operators._engine import Counters, Engine, Settings
from .operators._engine.finder import GapFinder, marked_gaps
from .operators._engine.settings import RepairOptions
from .operators._errors import ParameterError
from .operators._events import Gap, Repair
from .operators._models.band import CacheInfo
from .operators._samples import SampleFormat

_CHUNK_FRAMES = 65536


def repair(
    x: ArrayLike,
    rate: float,
    *,
    missing: ArrayLike | None = None,
    detect: bool = False,
    on_repair: Callable[[Repair], object] | None = None,
    on_suspect: Callable[[Gap], object] | None = None,
    **options: Unpack[RepairOptions],
) -> NDArray[Any]:
    """A copy of `x`, (frames,) or (frames, channels), with its lost samples put back.

    NaN, infinity and `missing` (a mask over frames or over samples) mark losses. With `detect`, zeroed, held
    and other dropouts are found too. `on_repair` gets the account of each gap.
    """
    samples, lost = as_frames(x, missing)
    channels, settings = samples.shape[1], Settings(latency_ms=None, **options)
    engine = Engine(rate, channels, settings, on_repair=on_repair)
    sample_format = SampleFormat.from_dtype(samples.dtype)
    engine.set_format(sample_format)
    finder = GapFinder(rate, channels, sample_format, settings, kinds=None if detect else ())
    pieces = []
    for start in range(0, len(samples), _CHUNK_FRAMES):
        chunk = slice(start, start + _CHUNK_FRAMES)
        mask = lost if isinstance(lost, bool) else lost[chunk]
        gaps = finder.push(samples[chunk], mask)
        pieces.append(
            engine.push(samples[chunk], missing=mask, gaps=gaps, settled_frames=finder.settled_frames)
        )
    pieces.append(engine.flush(finder.flush()))
    if on_suspect:
        for suspect in finder.take_suspects():
            on_suspect(suspect)
    repaired = np.concatenate(pieces, dtype=samples.dtype)
    return repaired[:, 0] if np.ndim(x) == 1 else repaired


class Concealer:
    """Repairs a stream block by block. The outputs, joined, line up with the input.

    Output lags input by exactly `latency_frames`. With `latency_ms=None` it waits for all the context that
    helps, and only where there is a gap. `on_gap` hears of a loss in the call that brings it; `on_repair`
    gets a gap's account once its last frame has left. Construction compiles and precomputes, so do it
    outside the audio callback.
    """

    def __init__(
        self,
        rate: float,
        channels: int,
        *,
        latency_ms: float | None = 0,
        on_gap: Callable[[Gap], object] | None = None,
        on_repair: Callable[[Repair], object] | None = None,
        **options: Unpack[RepairOptions],
    ) -> None:
        self._engine = Engine(rate, channels, Settings(latency_ms=latency_ms, **options), on_repair=on_repair)
        self._engine.warm_up()
        self._on_gap, self._flat, self._flushed = on_gap, False, False

    @property
    def latency_frames(self) -> int | None:
        return self._engine.latency_frames

    @property
    def latency_ms(self) -> float | None:
        """The delay in whole frames, which is never more than was asked for."""
        return self._engine.latency_ms

    @property
    def counters(self) -> Counters:
        return self._engine.counters

    def process(self, block: ArrayLike, missing: ArrayLike = False) -> NDArray[Any]:
        """Take a (frames, channels) block, and return the frames that are due, in the block's type.

        `missing` is a bool for the whole block, or a mask over its frames or samples. NaN is missing too.
        """
        if self._flushed:
            raise ParameterError("the stream was flushed; call reset() to start another")
        samples, lost = as_frames(block, missing, self._engine.channels)
        self._flat = np.ndim(block) == 1
        if self._on_gap:
            for gap in marked_gaps(samples, lost, self._engine.received_frames):
                self._on_gap(gap)
        return self._shaped(self._engine.push(samples, missing=lost))

    def flush(self) -> NDArray[Any]:
        """End the stream, and return the frames still held."""
        self._flushed = True
        return self._shaped(self._engine.flush())

    def reset(self) -> None:
        """Drop what is held and zero the counters. The factorizations stay."""
        self._engine.reset()
        self._flushed = False

    def precompute(self, *patterns: ArrayLike) -> None:
        """Factor loss patterns ahead of time: masks over frames or samples, wherever they will occur."""
        self._engine.precompute(patterns)

    def cache_info(self) -> CacheInfo:
        return self._engine.cache_info()

    def _shaped(self, frames: NDArray[Any]) -> NDArray[Any]:
        return frames[:, 0] if self._flat else frames
