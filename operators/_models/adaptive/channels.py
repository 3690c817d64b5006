"""Estimates a window's channels, each with the help of the others. Arrays here are (channels, frames)."""

from collections.abc import Iterator

import numpy as np

from burstmend.operators._samples import Floats, Mask

from . import transfer
from .estimate import Estimate, Map, combine, estimate_channel, roughly_filled
from .sizes import EFFORTS, Plan, time_scale

_MIXED_ABOVE = 0.9  # the correlation from which channels lost together are estimated as principal components
_TRIED_MIXED_ABOVE = 0.3  # from which a thorough effort averages both ways
_COHERENT_ABOVE = 0.08
_MOST_REFERENCES = 3
_OVERFIT = 1.25  # a filter explains less in the gap than where it was learned


def _correlated_groups(known: Floats, threshold: float) -> Iterator[list[int]]:
    products = known @ known.T
    size = np.sqrt(products.diagonal())
    alike = (np.abs(products) > threshold * np.outer(size, size)) | np.eye(len(known), dtype=bool)
    left = np.ones(len(known), bool)
    while left.any():
        group = left & alike[left.argmax()]
        yield np.flatnonzero(group).tolist()
        left &= ~group


def _estimate_rows(rows: Floats, lost: Mask, target: slice, plan: Plan, spread: Map) -> list[Estimate]:
    if len(rows) == 1:
        return [estimate_channel(rows[0], lost[0], target, plan, spread)]
    return list(spread(lambda row: estimate_channel(rows[row], lost[row], target, plan), range(len(rows))))


def _principal_axes(samples: Floats, lost: Mask, target: slice, plan: Plan) -> Floats:
    """A rotation that mixes only channels which are much alike and have lost the same samples."""
    axes = np.eye(len(samples))
    near = slice(max(target.start - 2 * plan.span_frames, 0), target.stop + 2 * plan.span_frames)
    by_losses: dict[bytes, list[int]] = {}
    for channel, mask in enumerate(lost):
        by_losses.setdefault(mask.tobytes(), []).append(channel)
    for channels in map(np.array, by_losses.values()):
        known = samples[channels, near][:, ~lost[channels[0], near]]
        if len(channels) == 1 or not known.size:
            continue
        known -= known.mean(axis=1, keepdims=True)
        for group in _correlated_groups(known, _TRIED_MIXED_ABOVE if plan.effort.thorough else _MIXED_ABOVE):
            axes[np.ix_(channels[group], channels[group])] = np.linalg.eigh(known[group] @ known[group].T)[1]
    return axes


def _estimate_together(samples: Floats, lost: Mask, target: slice, plan: Plan, spread: Map) -> list[Estimate]:
    """A source that all channels share gets one estimate, and so stays in its place."""
    axes = _principal_axes(samples, lost, target, plan)
    if np.array_equal(axes, np.eye(len(axes))):
        return _estimate_rows(samples, lost, target, plan, spread)
    components = axes.T @ samples
    components[np.abs(components).max(axis=1) < 1e-12] = 0  # copies of one channel leave only rounding
    filled, variance = zip(*_estimate_rows(components, lost, target, plan, spread), strict=True)
    mixed = list(map(Estimate, axes @ np.array(filled), axes**2 @ np.array(variance)))
    if not plan.effort.thorough:
        return mixed
    apart = _estimate_rows(samples, lost, target, plan, spread)
    return [combine(list(both), 1.0) for both in zip(mixed, apart, strict=True)]


def _even(frames: float) -> int:
    return 8 * max(round(frames / 8), 1)


def _helped_by(
    alone: Estimate, references: Floats, lost: Mask, target: slice, plan: Plan, spread: Map
) -> list[Estimate]:
    """Estimates that take what the references explain, and have only the rest left to fill."""
    lengths = [_even(frames * time_scale(plan.rate)) for frames in plan.effort.transfer_frames]
    lengths = [frames for frames in lengths if transfer.fits(lost, frames)] or [8]
    plain = plan._replace(effort=EFFORTS["normal"]) if plan.effort.thorough else plan

    def estimate(frames: int) -> Estimate:
        shared = transfer.predict(alone.filled, references, lost, target, frames)
        rest = estimate_channel(alone.filled - shared, lost, target, plain)
        return Estimate(rest.filled + shared, rest.variance * _OVERFIT)

    return list(spread(estimate, lengths))


def _choose_references(channel: int, samples: Floats, lost: Mask, target: slice, plan: Plan) -> list[int]:
    """Channels that are coherent with this one, and know most of what it has lost."""
    wanted = lost[channel, target]
    others = np.flatnonzero(lost[:, target][:, wanted].mean(axis=1) < 0.5)
    frames = _even(min(512 * time_scale(plan.rate), np.count_nonzero(~lost[channel]) / 16))
    if not len(others) or not transfer.fits(lost[channel], frames):
        return []
    scores = transfer.coherences(samples[channel], samples[others], lost[channel], target, frames)
    best = np.argsort(-scores, kind="stable")[:_MOST_REFERENCES]
    return others[best[scores[best] > max(_COHERENT_ABOVE, scores.max() / 2)]].tolist()


def estimate_channels(
    samples: Floats, lost: Mask, channels: int, target: slice, plan: Plan, spread: Map
) -> dict[int, Estimate]:
    """For each of the first `channels` rows that has a loss in the target. Further rows are only evidence."""
    damaged = np.flatnonzero(lost[:channels, target].any(axis=1)).tolist()
    alone = dict(
        zip(damaged, _estimate_together(samples[damaged], lost[damaged], target, plan, spread), strict=True)
    )
    if (lost[:, target] == lost[0, target]).all():
        return alone

    filled = samples.copy()
    for channel, estimate in alone.items():
        filled[channel] = estimate.filled
    for channel in set(range(len(samples))) - set(damaged):
        filled[channel] = roughly_filled(samples[channel], lost[channel], target.start, 16 * plan.span_frames)
    estimates = dict(alone)
    for channel, own in alone.items():
        if references := _choose_references(channel, filled, lost, target, plan):
            helped = _helped_by(own, filled[references], lost[channel], target, plan, spread)
            # Where a reference is lost too, it knows no more than the channel itself.
            blind = lost[references, target].any(axis=0)
            helped = [Estimate(e.filled, np.where(blind, own.variance, e.variance)) for e in helped]
            estimates[channel] = combine([own, *helped], 2.0)
    return estimates
