"""The last stretch of a gap, once some of its far side is in sight."""

import numpy as np

from burstmend.operators._samples import Floats

from .kernels import lead_in, unit_sized
from .level import Level
from .pitch import LEAST_SIDE_S
from .spectrum import fit_sides
from .tonal import TonalPredictor
from .view import View
from .voice import morph

_ORDER_PER_LOST_FRAME, _LEAST_ORDER = 16, 64
_PAST_PER_ORDER, _FUTURE_PER_ORDER, _LEAST_PAST_FRAMES = 4, 2, 256
_SPEECH_SIDE_S, _SPEECH_ORDER_S = 0.04, 0.016


def bridge(view: View, rate: float, *, most_order: int, age: int, speech: bool) -> tuple[Floats, Floats]:
    """Values and variances for all the lost frames in view, of a gap that has lasted `age` frames."""
    frames = view.lost_frames
    order = min(most_order, max(_ORDER_PER_LOST_FRAME * frames, _LEAST_ORDER))
    past_frames, future_frames = max(_PAST_PER_ORDER * order, _LEAST_PAST_FRAMES), _FUTURE_PER_ORDER * order
    if speech:
        order = min(order, round(_SPEECH_ORDER_S * rate))
        past_frames = future_frames = round(_SPEECH_SIDE_S * rate)
    past = view.past[-past_frames:]
    sides, offset, size = unit_sized(np.concatenate([past, view.future[:future_frames]]))
    past, future = sides[: len(past)], sides[len(past) :]
    spectrum = fit_sides(past, future, order)
    predictor = TonalPredictor(past, spectrum, rate, seed=view.position, age=age)
    values, one_sided = predictor.take(frames)
    if speech and min(len(past), len(future), 2 * frames) >= LEAST_SIDE_S * rate:
        values = morph(past, frames, future, rate)
    else:
        ending = future[: len(spectrum.model)]
        values += lead_in(spectrum.model, frames, ending - predictor.take(len(ending))[0])
    return Level(offset, size).restore(values, 1 / (1 / one_sided + 1 / one_sided[::-1]))
