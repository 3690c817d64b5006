"""Carries a voice or a solo instrument across a gap, cycle by cycle, from one side's pitch to the other's."""

from typing import NamedTuple

import numpy as np

from burstmend.operators._dsp.kernels import compiled
from burstmend.operators._dsp.pitch import LEAST_PAST_S, find_pitch, follow_pitch
from burstmend.operators._samples import Floats

from .windows import fade_out

_PITCH_TOLERANCE = 0.22  # between the two sides
_PHASES = 64  # tried when the two sides' cycles are lined up
_LOOP_FADE = 0.3  # the share of a cycle over which its end turns into what came before its start
_VOICED_FROM = 0.3  # similarity; below it a side's phase means nothing
_SURELY_VOICED = 0.6


class Glide(NamedTuple):
    values: Floats  # (rows, gap frames)
    # How periodic the sound is before and after, how alike the two cycles are, and how far the pitch moves.
    traits: tuple[float, ...]


@compiled
def _between(signal: Floats, position: float) -> float:
    """Cubic interpolation."""
    whole = int(position)
    t = position - whole
    a = signal[whole - 1]
    b = signal[whole]
    c = signal[whole + 1]
    d = signal[whole + 2]
    return b + 0.5 * t * (c - a + t * (2 * a - 5 * b + 4 * c - d + t * (3 * (b - c) + d - a)))


@compiled
def _loop(signal: Floats, end: int, period: float, cycles: Floats, played: Floats) -> None:
    """Play the period of `signal` that stops at `end` round and round, at these phases."""
    for i in range(len(cycles)):
        phase = cycles[i] - np.floor(cycles[i])
        position = end + (phase - 1) * period
        played[i] = _between(signal, position)
        if phase > 1 - _LOOP_FADE:
            share = 1 - (1 - phase) / _LOOP_FADE
            played[i] += share * (_between(signal, position - period) - played[i])


def _looped(rows: Floats, end: int, period: float, cycles: Floats) -> Floats:
    played = np.empty((len(rows), len(cycles)))
    for row, played_row in zip(rows, played, strict=True):
        _loop(row, end, period, cycles, played_row)
    return played


def glide(rows: Floats, gap: slice, rate: float) -> Glide:
    """`rows` hold an estimate in the gap, and `LEAST_PAST_S` or more on each side."""
    frames = gap.stop - gap.start
    side = round(LEAST_PAST_S * rate)
    forward = np.ascontiguousarray(rows[:, gap.start - side : gap.start + 4])
    backward = np.ascontiguousarray(rows[:, gap.stop - 4 : gap.stop + side][:, ::-1])
    lead = int(np.argmax(np.vecdot(forward, forward) + np.vecdot(backward, backward)))
    before = find_pitch(forward[lead, :side], rate)
    after = find_pitch(backward[lead, :side], rate)
    # The clearer side keeps the other from taking a multiple of the period.
    if before.similarity > after.similarity:
        after = follow_pitch(backward[lead, :side], rate, before.period, _PITCH_TOLERANCE)
    else:
        before = follow_pitch(forward[lead, :side], rate, after.period, _PITCH_TOLERANCE)

    phases = np.arange(_PHASES) / _PHASES
    last = _looped(forward[lead : lead + 1], side, before.period, phases)[0]
    first = _looped(backward[lead : lead + 1], side, after.period, -phases - 1 / after.period)[0]
    agreement = np.correlate(np.tile(last, 2), first)[:_PHASES]
    likeness = agreement.max() / np.sqrt((last @ last) * (first @ first) + 1e-60)

    # A side without a pitch has no say in the speed, and no phase to be met.
    similarities = (before.similarity, after.similarity)
    voiced = np.interp(similarities, (_VOICED_FROM, _SURELY_VOICED), (0.01, 1))
    progress = (np.arange(frames) + 0.5) / frames
    say = voiced[1] * progress / (voiced[0] * (1 - progress) + voiced[1] * progress)
    speed = (1 - say) / before.period + say / after.period
    slip = (agreement.argmax() / _PHASES - speed.sum() + 0.5) % 1 - 0.5
    speed += voiced.min() * slip * 6 * progress * (1 - progress) / frames

    cycles = np.cumsum(speed)
    onward = _looped(forward, side, before.period, cycles - speed[0])
    back = _looped(backward, side, after.period, cycles[-1] - cycles)
    values = back + fade_out(frames) * (onward - back)
    step = 5 * abs(np.log(before.period / after.period))
    pitch = np.log(rate / before.period / 150)
    return Glide(values, (*similarities, likeness, step, 2 * abs(slip), pitch))
