"""Seeded loss patterns, for making test material."""

from collections.abc import Iterator, Sequence
from itertools import count

import numpy as np

from burstmend.operators._errors import ParameterError
from burstmend.operators._samples import Mask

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
