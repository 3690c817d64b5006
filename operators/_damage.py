"""Seeded loss patterns, for making test material."""

import numpy as np

from ._samples import Mask


def gilbert_trace(packets: int, *, loss: float, again: float, rng: np.random.Generator) -> Mask:
    """Which packets are lost, if the chance is `loss` after a good packet and `again` after a lost one."""
    lost = np.zeros(packets, bool)
    previous = False
    for packet, draw in enumerate(rng.random(packets)):
        lost[packet] = previous = draw < (again if previous else loss)
    return lost
