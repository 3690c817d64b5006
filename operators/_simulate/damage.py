"""Seeded loss patterns, and the marks that they leave in a stream, for making test material."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import count
from typing import Literal

import numpy as np

from burstmend.operators._errors import ParameterError
from burstmend.operators._events import Gap
from burstmend.operators._samples import Mask, SampleFormat, Samples

Filler = Literal["zeros", "held", "nan"]
Span = tuple[int, int]


def gilbert_trace(packets: int, *, loss: float, again: float, rng: np.random.Generator) -> Mask:
    """Which packets are lost, if the chance is `loss` after a good packet and `again` after a lost one."""
    lost = np.zeros(packets, bool)
    for start, stop in gilbert_spans(1, loss=loss, again=again, rng=rng):
        if start >= packets:
            break
        lost[start:stop] = True
    return lost


def gilbert_spans(
    packet_frames: int, *, loss: float, again: float, rng: np.random.Generator
) -> Iterator[Span]:
    """The same chain without an end, as the frames of each run of lost packets."""
    if not (0 <= loss <= 1 and 0 <= again < 1):
        raise ParameterError(f"chances of loss must be from 0 to below 1, not {loss:g} and {again:g}")
    stop = -1  # the first packet may be lost, but a later run must follow a good one
    while loss:
        start = stop + int(rng.geometric(loss))
        stop = start + int(rng.geometric(1 - again))
        yield start * packet_frames, stop * packet_frames


def burst_spans(
    lengths_frames: Sequence[int], *, every_frames: int, rng: np.random.Generator
) -> Iterator[Span]:
    """One burst, of any of these lengths, at a random place in the middle half of each period's free room."""
    for period_start in count(0, every_frames):
        length = int(rng.choice(lengths_frames))
        start = period_start + int((every_frames - length) * rng.uniform(0.25, 0.75))
        yield start, start + length


class Eraser:
    """Erases gaps, given in order of their start, from a stream's consecutive blocks."""

    def __init__(self, gaps: Iterable[Gap], sample_format: SampleFormat, filler: Filler) -> None:
        if filler == "nan" and not sample_format.is_float:
            raise ParameterError(f"only floats can hold NaN, and these samples are {sample_format.dtype}")
        self._gaps = iter(gaps)
        self._next = next(self._gaps, None)
        self._open: list[Gap] = []
        self._position = 0
        self._holds = filler == "held"
        self._value = np.nan if filler == "nan" else sample_format.from_float(np.zeros(1))[0]
        self._last_frame: Samples | None = None

    def erase(self, block: Samples) -> list[Gap]:
        """Change `block` in place, and return the gaps that ended in it."""
        start, stop = self._position, self._position + len(block)
        while self._next and self._next.start_frame < stop:
            self._open.append(self._next)
            self._next = next(self._gaps, None)
        for gap in self._open:
            first = max(gap.start_frame - start, 0)
            channels = slice(None) if gap.channels is None else list(gap.channels)
            before = block[first - 1] if first else self._last_frame
            value = before[channels] if self._holds and before is not None else self._value
            block[first : gap.stop_frame - start, channels] = value
        ended = [gap for gap in self._open if gap.stop_frame <= stop]
        self._open = [gap for gap in self._open if gap.stop_frame > stop]
        self._position = stop
        if len(block):
            self._last_frame = block[-1].copy()
        return ended

    def unfinished(self) -> list[Gap]:
        """The gaps that the stream's end cut short, as far as they got."""
        return [Gap(gap.start_frame, self._position, gap.channels, gap.cause) for gap in self._open]
