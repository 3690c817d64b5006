"""Holes of a few zeros: many among good samples, as on DV tape, or one alone."""

from collections.abc import Iterator

import numpy as np

from burstmend.operators._samples import Mask, Samples

from .flat import SHORTEST
from .levels import has_dead_zone
from .scene import Criteria, Finding, Indices, Stretch, finest_step, runs

_MARGIN = 512
_WIDEST = 8
_SPACING = 64  # the most between the holes of one stretch
_FEWEST = 6
_NEAR = 24


def find_holes(scene: Stretch, settings: Criteria) -> Iterator[Finding]:
    first = scene.start - _MARGIN
    for channel, x in enumerate(scene.around(_MARGIN, _MARGIN)):
        starts, stops = runs(x[_NEAR:-_NEAR] == 0)
        if not len(starts):
            continue
        starts, stops = starts + _NEAR, stops + _NEAR
        # A signal that passes through zero changes sign at once, and one that touches zero turns there.
        # One that has holes in it often does neither.
        before, after = x[starts - 1], x[stops]
        depth = np.maximum(np.minimum(before, after), -np.maximum(before, after))
        pace = np.minimum(abs(before - x[starts - 2]), abs(after - x[stops + 1]))
        deep = depth > 6 * settings.step + 2 * pace
        # High notes change sign across any hole, but do not linger on zero at a fixed interval.
        if len(wide := (stops - starts > 1).nonzero()[0]) >= _FEWEST:
            intervals = np.diff(starts[wide])
            changes = np.convolve(intervals[1:] != intervals[:-1], np.ones(_FEWEST - 2), "valid")
            deep[wide[: len(changes)][changes == 0]] = True
        if not np.count_nonzero(deep):
            continue
        deep &= stops - starts <= _WIDEST
        scattered = _in_stretches(x, starts, stops, deep, settings)
        alone = (deep & ~scattered & (stops - starts < SHORTEST)).nonzero()[0]
        lost = scattered.copy()
        if len(alone):
            lost[alone] = _stand_out(x, starts[alone], stops[alone], depth[alone], settings)
        if not np.count_nonzero(lost) or has_dead_zone(scene.samples[channel, -settings.frames(2000) :]):
            continue
        lost &= (starts >= _MARGIN) & (starts < len(x) - _MARGIN)
        spans = np.stack([starts[lost], stops[lost]], axis=1) + first
        for (start, stop), among_others in zip(spans.tolist(), scattered[lost], strict=True):
            if among_others:
                yield Finding(start, stop, "scattered", channel)
                continue
            # The hole is in every channel that is zero for just these frames, however shallow it is there.
            zero = scene.samples[:, start - 1 : stop + 1] == 0
            alike = np.flatnonzero((zero == zero[channel]).all(axis=1)).tolist()
            yield from (Finding(start, stop, "zeros", other) for other in alike)


def _in_stretches(x: Samples, starts: Indices, stops: Indices, deep: Mask, settings: Criteria) -> Mask:
    lost = np.zeros(len(starts), bool)
    if np.count_nonzero(deep) < _FEWEST // 2:
        return lost
    spacing = starts[1:] - starts[:-1]
    short = stops - starts <= _WIDEST
    firsts, lasts = runs((spacing <= _SPACING) & short[1:] & short[:-1])
    count = np.concatenate([[0], deep.cumsum()])
    likely = (lasts + 1 - firsts >= _FEWEST) & (count[lasts + 1] - count[firsts] >= _FEWEST // 2)
    for first, last in zip(firsts[likely], lasts[likely], strict=True):
        # A signal that is zero by itself is as often a step or two away from it.
        span = x[starts[first] : stops[last]]
        if np.count_nonzero(abs(span) <= 4 * finest_step(span)) > 4 * np.count_nonzero(span == 0):
            continue
        # A true zero just outside the stretch is further from it than the holes are from each other.
        close = first + (spacing[first:last] <= 2 * np.quantile(spacing[first:last], 0.75)).nonzero()[0]
        holes = slice(close[0], close[-1] + 2)
        lost[holes] = _too_many(x, starts[holes], stops[holes], settings)
    return lost


def _too_many(x: Samples, starts: Indices, stops: Indices, settings: Criteria) -> bool:
    """True if a signal of this size and resolution would not be zero nearly so often."""
    before, after = x[starts - 1], x[stops]
    sizes = abs(np.concatenate([before, after]))
    if np.mean(np.sign(before) == np.sign(after)) < 0.3 and np.mean(stops - starts > 1) < 0.9:
        return False  # these are crossings
    if len(np.unique(sizes)) < min(len(sizes) / 3, 40):
        return False  # tones and synthetic waves return to zero through the same few values
    around = x[max(starts[0] - _MARGIN, 0) : stops[-1] + _MARGIN]
    step = finest_step(around)
    if (around > 0).any() and (around < 0).any():
        step = max(step, abs(around[abs(around) > 0]).min())
    elif not np.quantile(sizes, 0.1) > 2 * np.median(abs(before - x[starts - 2])):
        return False  # a rectified wave rests on zero
    zeros = (stops - starts).sum()
    excess = zeros / (stops[-1] - starts[0]) * 2 * np.median(sizes) / step
    return bool(excess > 8 and len(starts) * np.log(excess / np.e) > 30 * settings.strictness)


def _stand_out(x: Samples, starts: Indices, stops: Indices, depth: Samples, settings: Criteria) -> Mask:
    """Whether each hole is far deeper than the signal around it is rough."""
    offsets = np.arange(_NEAR)
    sides = np.stack([x[starts[:, None] - 1 - offsets], x[stops[:, None] + offsets]])
    moves = sides[..., 1:] - sides[..., :-1]
    roughness = abs(moves[..., 1:] - moves[..., :-1]).max(axis=(0, 2))
    moving = (moves != 0).sum(axis=(0, 2)) >= _NEAR
    pace = abs(moves[..., 0]).max(axis=0)
    return moving & (depth > np.maximum(4 * settings.strictness * roughness, 2 * pace))
