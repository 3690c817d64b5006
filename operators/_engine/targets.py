"""Groups lost frames into targets: the stretches that a model fills in one go, and has them filled."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._model import Model, Window
from .._samples import Mask
from .timeline import PENDING, Timeline


class Target(NamedTuple):
    start: int
    stop: int
    window_start: int
    window_stop: int


def runs(mask: Mask) -> NDArray[np.intp]:
    """The (start, stop) of each run of True."""
    edged = np.zeros(len(mask) + 2, bool)
    edged[1:-1] = mask
    return np.flatnonzero(edged[1:] != edged[:-1]).reshape(-1, 2)


def any_channel(mask: Mask) -> Mask:
    """As mask.any(axis=1), which numpy runs many times slower over so short an axis."""
    result = mask[:, 0].copy()
    for column in mask.T[1:]:
        result |= column
    return result


def ready_targets(
    gaps: NDArray[np.intp], model: Model, *, decided: int, known: int, final: bool, longest_frames: int
) -> Iterator[Target]:
    """The leading targets that no later input can change, so that block sizes play no part.

    `gaps` are the runs of lost frames before `decided`; samples are there up to `known`. A run over
    `longest_frames`, which only losses that alternate between channels can make, is cut.
    """
    starts, stops = gaps.T.tolist()
    lengths = (gaps[:, 1] - gaps[:, 0]).tolist()
    group_ends = [*(np.flatnonzero(gaps[1:, 0] - gaps[:-1, 1] > model.join_frames) + 1).tolist(), len(starts)]
    first = 0
    while first < len(starts):
        start = starts[first]
        if stops[first] - start > longest_frames:
            stop, longest, following = start + longest_frames, longest_frames, first
            starts[first], lengths[first] = stop, stops[first] - stop
        else:
            group_end = group_ends[bisect_left(group_ends, first + 1)]
            following = max(bisect_right(stops, start + model.span_frames, first, group_end), first + 1)
            stop, longest = stops[following - 1], max(lengths[first:following])
        before, after = model.context_frames(stop - start, longest)
        may_grow_until = max(stop, min(stop + model.join_frames, start + model.span_frames))
        if not final and (decided <= may_grow_until or known < stop + after):
            return
        yield Target(start, stop, max(start - before, 0), min(stop + after, known))
        first = following


def fill_targets(timeline: Timeline, model: Model, targets: list[Target]) -> None:
    """Fill in order, each target seeing the fills before it."""
    first = 0
    for following, target in enumerate(targets, 1):
        if following == len(targets) or targets[following].window_start >= target.window_stop:
            _fill_group(timeline, model, targets[first:following])
            first = following


def _fill_group(timeline: Timeline, model: Model, targets: list[Target]) -> None:
    """Targets whose windows overlap share one conversion to floats and one back, for speed."""
    origin, end = min(t.window_start for t in targets), max(t.window_stop for t in targets)
    samples, lost, mended, _, _ = timeline.window(origin, end, (origin, end))
    pending, variance = timeline.state[timeline.at(origin, end)] == PENDING, np.empty(samples.shape)
    notes = []
    for start, stop, window_start, window_stop in targets:
        around, frames = (
            slice(window_start - origin, window_stop - origin),
            slice(start - origin, stop - origin),
        )
        inside = slice(start - window_start, stop - window_start)
        fill = model.fill(Window(samples[around], lost[around], mended[around], inside, window_start))
        filled = pending[frames]
        np.putmask(samples[frames], filled, fill.values)
        variance[frames] = fill.variance
        lost[frames] ^= filled
        mended[frames] |= filled
        notes.append(((fill.model, fill.guess), start, stop))
    for note, alike in groupby(notes, key=lambda entry: entry[0]):
        spans = list(alike)
        start, stop = spans[0][1], spans[-1][2]
        frames = slice(start - origin, stop - origin)
        timeline.mend(start, stop, pending[frames], samples[frames], variance[frames])
        timeline.note_model(start, stop, pending[frames], *note)
