"""From a window to its fill: scaling, the estimate, limits on it, guesses, and the threads for them."""

import numpy as np

from burstmend.operators._models.contract import Fill, Window
from burstmend.operators._samples import Floats, Mask, runs_of

from .channels import estimate_channels
from .guess import keep_level
from .repeats import find_repeat
from .sizes import Plan

_SURE_DEVIATIONS = 3.0


def _limited(values: Floats, variance: Floats, known: Floats) -> Floats:
    """Let a fill pass the known samples' range only by what is beyond its own doubt, and never far."""
    low, high = known.min(), known.max()
    excess = values - np.clip(values, low, high)
    sure = np.clip(np.abs(excess) - _SURE_DEVIATIONS * np.sqrt(variance), 0, high - low)
    return values - excess + np.sign(excess) * sure


def _long_gaps(lost: Mask, target: slice, plan: Plan) -> list[slice]:
    gaps = (target.start + runs_of(lost[target])).tolist()
    return [slice(start, stop) for start, stop in gaps if stop - start > plan.guess_frames]


def _repeats(
    window: Window, samples: Floats, lost: Mask, near: slice, plan: Plan
) -> list[tuple[Floats, Mask]]:
    """For each channel whose gap recurs elsewhere, that passage lined up with `near`, and its losses."""
    found = []
    for row, unknown, mended in zip(samples, lost, window.mended.T, strict=True):
        if np.diff(runs_of(unknown[window.target])).max(initial=0) < plan.long_enough_frames:
            continue
        if lag := find_repeat(row, unknown, mended, window.target, plan.spot_frames):
            frames = np.arange(near.start, near.stop) + lag
            outside = (frames < 0) | (frames >= len(row))
            found.append((row.take(frames, mode="clip"), unknown.take(frames, mode="clip") | outside))
    return found


def _as_rows(window: Window, plan: Plan) -> tuple[Floats, Mask, slice, Floats]:
    """The nearby samples as rows of unit peak with any repeats below, their losses, the target, the peaks."""
    start, stop = window.target.start, window.target.stop
    reach = plan.context_frames(stop - start, stop - start)
    near = slice(max(start - reach, 0), min(stop + reach, len(window.samples)))
    samples, lost = np.ascontiguousarray(window.samples.T), np.ascontiguousarray(window.lost.T)
    peaks = np.abs(samples).max(axis=1)
    peaks[peaks == 0] = 1
    samples = samples / peaks[:, None]
    repeats = _repeats(window, samples, lost, near, plan) if plan.recipe.thorough else []
    rows, masks = zip(*zip(samples[:, near], lost[:, near], strict=True), *repeats, strict=True)
    return np.array(rows), np.array(masks), slice(start - near.start, stop - near.start), peaks


def fill_window(window: Window, plan: Plan, *, guessing: bool) -> Fill:
    samples, lost, target, peaks = _as_rows(window, plan)
    damaged = np.flatnonzero(lost[: len(peaks), target].any(axis=1)).tolist()
    estimate = estimate_channels(samples, lost, damaged, target, plan)

    values, variance = np.zeros((2, target.stop - target.start, len(peaks)))
    guess = False
    for channel in damaged:
        filled = estimate.filled[channel]
        error = estimate.variance[channel]
        if lost[channel].all():  # silence is a guess of unknown error; full scale stands for that
            variance[:, channel], guess = 1, True
            continue
        for gap in _long_gaps(lost[channel], target, plan) if guessing else ():
            inside = slice(gap.start - target.start, gap.stop - target.start)
            # Channels that share a gap share its seed.
            rng = np.random.default_rng(window.position + window.target.start + inside.start)
            filled[gap], error[inside] = keep_level(filled, lost[channel], gap, error[inside], plan.rate, rng)
            guess = True
        values[:, channel] = _limited(filled[target], error, samples[channel, ~lost[channel]])
        variance[:, channel] = error
    with np.errstate(over="ignore"):
        return Fill(values * peaks, variance * peaks * peaks, "adaptive", guess)
