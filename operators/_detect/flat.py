"""Runs of one value: zeros, and a held sample."""

from collections.abc import Iterator

import numpy as np

from burstmend.operators._samples import Samples

from .borders import damaged_edges, resumes
from .flat_evidence import FlatRun
from .scene import Criteria, Finding, Indices, Stretch, finest_step, leading, runs

SHORTEST = 4  # shorter runs of zeros are holes, judged with the scattered ones
_SHORTEST_HELD = 6
_NEAR = 16
_SLACK = 8  # by which chance may lengthen a run in one channel


def find_flat(scene: Stretch, settings: Criteria) -> Iterator[Finding]:
    view = scene.around(1, SHORTEST - 1)
    tie = view[:, 1:] == view[:, :-1]
    begins = (tie[:, 1:-2] > tie[:, :-3]) & tie[:, 2:-1] & tie[:, 3:]
    done: set[tuple[int, int]] = set()
    for channel, x in enumerate(scene.samples):
        starts = scene.start + begins[channel].nonzero()[0]
        if not len(starts):
            continue
        values = x[starts]
        goes_on = (x[starts + SHORTEST] == values) & (x[starts + _SHORTEST_HELD - 1] == values)
        for start, stop in _candidates(x, starts[goes_on | (values == 0)], settings):
            if (channel, stop) not in done and (run := FlatRun(x, start, stop, settings)).is_dropout():
                spans = _spans(scene, run, channel)
                done.update((other, b) for other, (_, b) in spans.items())
                yield from _describe(scene, run, spans, settings)


def _candidates(x: Samples, starts: Indices, settings: Criteria) -> list[tuple[int, int]]:
    """The runs with a lively signal on both sides. This spares quiet and coarse sound the full test."""
    if not len(starts):
        return []
    before = _moves(x, starts - _NEAR)
    # Where ties are common, a short run is one more of them.
    ties = (before == 0).sum(axis=1)
    lively = (ties <= _NEAR - 4) & (x[starts + SHORTEST - 1 + ties * 3 // 2] == x[starts])
    if not lively.any():
        return []
    starts, before, ties = starts[lively], before[lively], ties[lively]
    span = x[starts[0] : starts[-1] + settings.longest + 2]
    ends = starts[0] + 1 + runs(span[1:] == span[:-1])[1]
    stops = ends[np.searchsorted(ends, starts, "right")]
    after = _moves(x, stops - 1)
    lengths, later_ties = stops - starts, (after == 0).sum(axis=1)
    keep = (lengths <= settings.longest + 1) & (later_ties <= _NEAR - 4)
    keep &= lengths >= SHORTEST + (ties + later_ties) * 3 // 2
    # A signal that creeps, or bends by no more than its resolution, stands still now and then.
    moves = np.concatenate([before, after], axis=1)
    step = np.where(moves != 0, abs(moves), np.inf).min(axis=1)
    step = np.minimum(step, finest_step(x[starts[0] - 256 : starts[0] + 256]))
    zero = np.zeros((len(starts), 1), x.dtype)
    bends = abs(np.diff(np.concatenate([before, zero, after], axis=1)))
    is_sharp = bends.max(axis=1) > np.maximum(4, 80 / lengths) * settings.strictness * step
    keep &= is_sharp | (lengths >= 8 + 16 * (ties + later_ties))
    values = x[starts]
    for extreme in (np.fmax.reduce(span), np.fmin.reduce(span)) if keep.any() else ():
        clipped = values == extreme
        if extreme and np.count_nonzero(clipped) > 2:
            keep &= ~clipped
    return list(zip(starts[keep].tolist(), stops[keep].tolist(), strict=True))


def _moves(x: Samples, firsts: Indices) -> Samples:
    near = x[firsts[:, None] + np.arange(_NEAR + 1)]
    return near[:, 1:] - near[:, :-1]


def _spans(scene: Stretch, run: FlatRun, channel: int) -> dict[int, tuple[int, int]]:
    """The run of every channel that stands still at the same time; one channel's evidence serves for all."""
    spans = {channel: (run.start, run.stop)}
    middle = (run.start + run.stop) // 2
    slack = min(_SLACK, (run.stop - run.start) // 4)
    for other, x in enumerate(scene.samples):
        start = middle - leading(x[run.start - slack - 1 : middle][::-1] == x[middle])
        stop = middle + leading(x[middle : run.stop + slack + 1] == x[middle])
        if max(abs(start - run.start), abs(stop - run.stop)) <= slack:
            spans[other] = start, stop
    return spans


def _describe(
    scene: Stretch, run: FlatRun, spans: dict[int, tuple[int, int]], settings: Criteria
) -> Iterator[Finding]:
    """Name the dropout and settle its ends."""
    start, stop = max(a for a, _ in spans.values()), min(b for _, b in spans.values())
    if run.cause == "zeros":
        rows = [scene.samples[channel] for channel in spans]
        if "edges" in settings.kinds and any(grown := damaged_edges(rows, start, stop, settings)):
            yield from (Finding(start - grown[0], stop + grown[1], "edges", channel) for channel in spans)
            return
        # Time can only have stood still if it did so in every channel.
        everywhere = not np.ptp(scene.samples[:, start:stop], axis=1).any()
        if "inserted" in settings.kinds and everywhere and resumes(rows, start, stop, settings):
            yield Finding(start, stop, "inserted")
            return
    good_frames = run.begins_with_good_sample()
    for channel, (a, b) in spans.items():
        # A channel's run is longer by chance if the signal was passing that value anyway.
        x, reach = scene.samples[channel], 16 * run.step
        a = start if abs(x[a - 1] - x[a]) <= reach else a
        b = stop if abs(x[b] - x[b - 1]) <= reach else b
        yield Finding(a + good_frames, b, run.cause, channel)
