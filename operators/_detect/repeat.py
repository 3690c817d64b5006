"""A buffer that plays again, exactly."""

from collections.abc import Iterator

import numpy as np

from burstmend.operators._samples import Samples

from .prediction import ORDER, Predictor, approaches
from .scene import Criteria, Finding, Indices, Stretch, leading, rms

_SHORTEST = 32
_MOST_COPIES = 4  # more is a loop
_SLACK = 3  # frames that may match by chance
_REACH = 128  # a repeat is all but sure to hold an anchor within this many frames of its start
_ODD = np.uint64(0x9E3779B97F4A7C15)
_PLACE_MASK = np.uint64(2**20 - 1)  # a key ends in its place, so that one sort orders both


def find_repeats(scene: Stretch, settings: Criteria) -> Iterator[Finding]:
    longest = settings.frames(100)
    view = scene.around(longest, _REACH)
    channel = int(np.fmax.reduce(abs(view[:, ::97]), axis=1, initial=0).argmax())  # a silent one will not do
    places, lags = _matches(view[channel])
    wanted = (lags >= _SHORTEST) & (lags <= longest) & (places >= longest)
    if not np.count_nonzero(wanted):
        return
    places += scene.start - longest
    x, tried = scene.samples[channel], dict[int, int]()
    for place, lag in _first_matches(x, places[wanted], lags[wanted]):
        if place < tried.get(lag, 0):
            continue
        start, stop = _extent(scene.samples, place, lag, settings)
        tried[lag] = stop
        copies = round((stop - start) / lag)
        whole = 1 <= copies <= _MOST_COPIES and 0 <= stop - start - copies * lag <= _SLACK
        if whole and scene.start <= start < scene.stop and stop - start <= settings.longest:
            alone = len(places[(places < start - lag) | (places > stop)]) < 8
            if _is_glitch(x, start, stop, lag, alone, settings):
                yield Finding(start, stop, "repeat")


def _matches(x: Samples) -> tuple[Indices, Indices]:
    """Places whose next few samples occurred before, and how long before.

    Only anchors are compared: places chosen by a hash of their value, so that a copy has the same ones.
    """
    bits = x.astype(np.float32, copy=False).view(np.uint32)
    pairs = bits[:-1] * np.uint32(0x9E3779B1)
    pairs += bits[1:] >> np.uint32(7)
    pairs *= np.uint32(0x85EBCA6B)
    anchors = (pairs[:-4] >= np.uint32(7 << 29)).nonzero()[0]
    keys = pairs.take(anchors) * _ODD
    for offset in (2, 4):
        keys ^= pairs[offset:].take(anchors)
        keys *= _ODD
    keys &= ~_PLACE_MASK
    keys |= anchors.view(np.uint64)
    keys.sort()
    same = (keys[1:] ^ keys[:-1] <= _PLACE_MASK).nonzero()[0]
    if not len(same):
        return same, same
    later, earlier = ((keys[i] & _PLACE_MASK).view(np.intp) for i in (same + 1, same))
    moving = abs(x[later] - x[later + 1]) > 0
    return later[moving], (later - earlier)[moving]


def _first_matches(x: Samples, places: Indices, lags: Indices) -> list[tuple[int, int]]:
    """The matches that hold for half a short buffer in either direction, and began not long before."""
    spots = places[:, None] + np.arange(-_SHORTEST // 2, _SHORTEST // 2, 2)
    same = x[spots] == x[spots - lags[:, None]]
    solid = same[:, : _SHORTEST // 4].all(axis=1) | same[:, _SHORTEST // 4 :].all(axis=1)
    places, lags = places[solid], lags[solid]
    spots = places[:, None] - _REACH - np.arange(4)
    young = (x[spots] != x[spots - lags[:, None]]).any(axis=1)
    return sorted(zip(places[young].tolist(), lags[young].tolist(), strict=True))


def _extent(samples: Samples, place: int, lag: int, settings: Criteria) -> tuple[int, int]:
    """The span around `place` in which every channel equals itself `lag` frames earlier."""
    first, last = place - 2 * _REACH, place + min(_MOST_COPIES * lag, settings.longest) + 2 * _SLACK
    same = (samples[:, first:last] == samples[:, first - lag : last - lag]).all(axis=0)
    return place - leading(same[: place - first][::-1]), place + leading(same[place - first :])


def _is_glitch(x: Samples, start: int, stop: int, lag: int, alone: bool, settings: Criteria) -> bool:
    """A buffer is cut from the middle of a sound; a retriggered note or a wave's period is not."""
    buffer = x[start : start + lag]
    if len(np.unique(buffer)) < min(lag / 2, 24) or np.mean(buffer == 0) > 0.2:
        return False
    predictor = Predictor(approaches(x, start, stop, settings.context))
    origin = start - lag
    earlier = rms(predictor.errors(x[origin - 8 * ORDER : origin]))
    entry, *seams = (predictor.seam(x[:at], x[at:]) for at in (origin, start, stop))
    if not 0 < entry < 4 * earlier:
        return False
    errors = abs(predictor.errors(buffer))
    plain = 2 * settings.strictness * max(entry, errors.max())
    if not alone:  # a cut in an exact period looks like a copy too, but has only the first seam
        return min(seams) > plain
    # No seam shows in noise, and no machine made it.
    return bool(max(seams) > plain / 2 or np.median(errors) > 0.02 * buffer.std())
