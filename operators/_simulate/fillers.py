"""What a broken device puts in a gap's place."""

from typing import Literal, NamedTuple

import numpy as np

from burstmend.operators._events import Cause
from burstmend.operators._samples import Floats

Filler = Literal[
    "zeros", "held", "nan", "dither", "static", "scattered", "repeat", "stale", "foreign", "inserted", "cut"
]  # fmt: skip

CAUSE_OF: dict[Filler, Cause] = {
    "zeros": "zeros",
    "held": "held",
    "nan": "nan",
    "dither": "muted",
    "static": "static",
    "scattered": "scattered",
    "repeat": "repeat",
    "stale": "repeat",
    "foreign": "foreign",
    "inserted": "inserted",
    "cut": "splice",
}

_STATIC_PEAK = 0.7
_DITHER_STEP = 2.0**-15
_FOREIGN_GAIN = 0.9  # so that the block is no exact copy


class GapPart(NamedTuple):
    """The part of a gap that lies in one block. Full scale is 1."""

    good: Floats  # (frames, channels), as they were
    offset: int  # of its first frame in the gap
    gap_frames: int
    past: Floats  # up to the gap's start; at least one frame


def wrong_samples(filler: Filler, piece: GapPart, rng: np.random.Generator) -> Floats:
    """What the piece holds instead."""
    good = piece.good
    past = piece.past
    places = piece.offset + np.arange(len(good))
    match filler:
        case "held":
            return np.broadcast_to(past[-1], good.shape)
        case "nan":
            return np.full(good.shape, np.nan)
        case "dither":
            return _DITHER_STEP * rng.triangular(-1, 0, 1, good.shape)
        case "static":
            return rng.uniform(-_STATIC_PEAK, _STATIC_PEAK, good.shape)
        case "scattered":
            return np.where(places[:, None] % 2, good, 0)
        case "repeat" | "stale":
            source = past[-piece.gap_frames * (1 if filler == "repeat" else 2) :]
            return source[places % len(source)]
        case "foreign":
            return _FOREIGN_GAIN * past[places % len(past)]
    return np.zeros(good.shape)
