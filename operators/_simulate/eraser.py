"""Damages a stream, block by block."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from burstmend.operators._errors import ParameterError
from burstmend.operators._events import Gap
from burstmend.operators._samples import Floats, SampleFormat, Samples

from .fillers import Filler, GapPart, wrong_samples


class Eraser:
    """Damages gaps, given in order of their start. Each is as long as it says, with its ramps inside it.

    `past_frames` bounds how far back a repeated or foreign block comes from.
    """

    def __init__(
        self,
        gaps: Iterable[Gap],
        sample_format: SampleFormat,
        filler: Filler,
        *,
        ramp_frames: int = 0,
        past_frames: int = 1,
        seed: int = 0,
    ) -> None:
        if filler == "nan" and not sample_format.is_float:
            raise ParameterError(f"only floats can hold NaN, and these samples are {sample_format.dtype}")
        if ramp_frames and filler in ("nan", "inserted", "cut"):
            raise ParameterError(f"gaps of the kind {filler!r} cannot have ramps")
        self._gaps = iter(gaps)
        self._format = sample_format
        self._filler = filler
        self._ramp_frames = ramp_frames
        self._past_frames = past_frames
        self._rng = np.random.default_rng(seed)
        self._next = next(self._gaps, None)
        self._open: list[tuple[Gap, Floats]] = []  # each with the frames before it
        self._past: Samples | None = None
        self._position = 0
        self._added_frames = 0  # to the output, by the gaps that have ended

    def erase(self, block: Samples) -> tuple[Samples, list[Gap]]:
        """The damaged block, and the gaps that ended in it, in the output's frames."""
        start = self._position
        stop = self._position + len(block)
        if self._past is None:
            self._past = self._format.from_float(np.zeros((1, block.shape[1])))
        heard = np.concatenate([self._past, block])
        damaged = heard[len(self._past) :]
        for gap, past in self._open:
            self._spoil(damaged, gap, past)
        while (fresh := self._next) and fresh.start_frame < stop:
            before = heard[: len(self._past) + fresh.start_frame - start][-self._past_frames :]
            self._open.append((fresh, self._format.to_float(before)))
            self._spoil(damaged, *self._open[-1])
            self._next = next(self._gaps, None)
        self._past = heard[-self._past_frames :].copy()
        if self._filler in ("inserted", "cut"):
            damaged = self._retimed(block)
        ended = [self._listed(gap) for gap, _ in self._open if gap.stop_frame <= stop]
        self._open = [(gap, past) for gap, past in self._open if gap.stop_frame > stop]
        self._position = stop
        return damaged, ended

    def unfinished(self) -> list[Gap]:
        """The gaps that the stream's end cut short, as far as they got."""
        is_whole = self._filler == "inserted"  # its silence went in at once
        return [
            self._listed(gap if is_whole else replace(gap, stop_frame=self._position))
            for gap, _ in self._open
        ]

    def _frames_of(self, gap: Gap) -> slice:
        return slice(max(gap.start_frame - self._position, 0), gap.stop_frame - self._position)

    def _spoil(self, block: Samples, gap: Gap, past: Floats) -> None:
        frames = self._frames_of(gap)
        channels = slice(None) if gap.channels is None else list(gap.channels)
        good = self._format.to_float(block[frames, channels])
        offset = max(self._position - gap.start_frame, 0)
        length = gap.stop_frame - gap.start_frame
        values = wrong_samples(self._filler, GapPart(good, offset, length, past[:, channels]), self._rng)
        if self._ramp_frames:
            places = offset + np.arange(len(good))[:, None]
            share = np.minimum(np.minimum(places + 1, length - places) / self._ramp_frames, 1)
            values = share * values + (1 - share) * good
        block[frames, channels] = self._format.from_float(values)

    def _retimed(self, block: Samples) -> Samples:
        """The block without its gaps' frames, or with as many of silence before each gap."""
        pieces = []
        done = 0
        for gap, _ in self._open:
            frames = self._frames_of(gap)
            if gap.channels is not None or frames.start < done:
                raise ParameterError(
                    f"gaps of the kind {self._filler!r} must take all channels, and not overlap"
                )
            pieces.append(block[done : frames.start])
            done = frames.stop if self._filler == "cut" else frames.start
            if self._filler == "inserted" and gap.start_frame >= self._position:
                pieces.append(
                    self._format.from_float(np.zeros((gap.stop_frame - gap.start_frame, block.shape[1])))
                )
        return np.concatenate([*pieces, block[done:]])

    def _listed(self, gap: Gap) -> Gap:
        start = gap.start_frame + self._added_frames
        length = gap.stop_frame - gap.start_frame
        self._added_frames += {"inserted": length, "cut": -length}.get(self._filler, 0)
        return replace(gap, start_frame=start, stop_frame=start if self._filler == "cut" else start + length)
