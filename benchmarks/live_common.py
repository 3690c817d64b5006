"""What the live benchmarks share: packet losses, the baseline, and table rows."""

import numpy as np

from burstmend.operators._dsp.kernels import burg, extrapolate

BASELINE_ORDER, BASELINE_CONTEXT_FRAMES = 256, 4096


def bursty_losses(packets, rng, *, after_good=0.03, after_lost=0.3):
    """Gilbert's two-state model. The first 25 packets arrive."""
    lost = np.zeros(packets, bool)
    for number, roll in enumerate(rng.random(packets)[25:], 25):
        lost[number] = roll < (after_lost if lost[number - 1] else after_good)
    return lost


def burg_256(past, frames):
    """Plain Burg extrapolation of one channel."""
    context = past[-BASELINE_CONTEXT_FRAMES:].copy()
    model, _ = burg(context, np.ones(len(context)), BASELINE_ORDER)
    return extrapolate(model, context, np.zeros(frames))


def print_header(*columns):
    print_row(*columns)
    print_row(*["---"] * len(columns))


def print_row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)
