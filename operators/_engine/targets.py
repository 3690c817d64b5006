"""Groups lost frames into targets: the stretches that a model fills in one go, and has them filled."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from burstmend.operators._models.contract import DraftingModel, Fill, Model, Target, Window
from burstmend.operators._samples import Mask

from .timeline import PENDING, Timeline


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
    """Targets whose windows overlap share one conversion to floats."""
    origin, end = min(t.window_start for t in targets), max(t.window_stop for t in targets)
    targets = [Target(a - origin, b - origin, c - origin, d - origin) for a, b, c, d in targets]
    samples, lost, mended, _, _ = whole = timeline.window(origin, end, (origin, end))
    pending = timeline.state[timeline.at(origin, end)] == PENDING

    def store(start: int, stop: int, fill: Fill) -> None:
        filled = pending[start:stop]
        timeline.mend(origin + start, origin + stop, filled, fill.values, fill.variance)
        timeline.note_model(origin + start, origin + stop, filled, fill.model, fill.guess)
        np.putmask(samples[start:stop], filled, timeline.fills[timeline.at(origin + start, origin + stop)])
        lost[start:stop] ^= filled
        mended[start:stop] |= filled

    draft = model.draft(whole, targets) if isinstance(model, DraftingModel) else None
    done = targets[0].start
    for index, (start, stop, window_start, window_stop) in enumerate(targets):
        finish = draft.unfinished.get(index) if draft else model.fill
        if draft and (finish or index + 1 == len(targets)) and done < (until := start if finish else stop):
            store(done, until, Fill(draft.values[done:until], draft.variance[done:until], draft.model))
        if finish:
            around, inside = (
                slice(window_start, window_stop),
                slice(start - window_start, stop - window_start),
            )
            store(
                start,
                stop,
                finish(Window(samples[around], lost[around], mended[around], inside, origin + window_start)),
            )
            done = stop
