"""The least-error estimate of one channel's lost samples, from that channel alone."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from burstmend.operators._dsp.autoregression import fit_known
from burstmend.operators._dsp.kernels import extrapolate
from burstmend.operators._samples import Floats, Mask, runs_of

from .evidence import gather
from .mixer import Mixer
from .scene import Scene, fade_out
from .sizes import Plan, round_scene, time_scale
from .weights import WEIGHTS

_MIXER = Mixer.from_text(WEIGHTS)
_WARP_PASSES = 2


class Estimate(NamedTuple):
    filled: Floats  # the whole channel; away from the target, its fills are rough
    variance: Floats  # for the target alone, and zero where nothing was lost


Map = Callable[[Callable[[int], Estimate], Sequence[int]], Iterable[Estimate]]  # `map`, or a thread pool's


def combine(estimates: list[Estimate], sharpness: float) -> Estimate:
    """A mean that favours those who expect the least error, by this power of it."""
    if len(estimates) == 1:
        return estimates[0]
    errors = np.array([estimate.variance.sum() for estimate in estimates]) + 1e-200
    weights = (errors.min() / errors) ** sharpness
    weights /= weights.sum()
    return Estimate(*(weights @ np.array(parts) for parts in zip(*estimates, strict=True)))


def _from_scene(samples: Floats, lost: Mask, target: slice, frames: int, rounds: int) -> Estimate:
    scene, log_error_ratio = Scene(samples, lost, target, frames), 0.0
    for rounds_done in range(rounds if scene.scale else 0):
        log_spectrum, log_error_ratio, _ = _MIXER.weigh(gather(scene, rounds_done))
        scene.apply(log_spectrum)
    # A change inside the gap shows only in how badly the fill fits the first model.
    error_ratio = np.exp(log_error_ratio) if rounds else max(scene.misfit(), 1)
    return Estimate(scene.fill_into(samples, lost), scene.variance() * error_ratio)


def roughly_filled(samples: Floats, lost: Mask, centre: int, frames: int) -> Floats:
    """The channel with a quick fill in the gaps of the `frames` around `centre`."""
    if not lost.any():
        return samples
    return Scene(samples, lost, slice(centre, centre), round_scene(frames, 0)).fill_into(samples, lost)


def _continue(samples: Floats, lost: Mask, frames: int, order: int) -> tuple[Floats, Floats]:
    """What follows the samples, and its squared errors."""
    samples, lost = samples[-6 * order :], lost[-6 * order :]
    mean = float(samples[~lost].mean())
    history = roughly_filled(samples, lost, len(samples) - order, 4 * order) - mean
    model, error = fit_known(history, lost, order)
    impulse = np.zeros(frames)
    values = extrapolate(model, history, impulse)
    impulse[0] = np.sqrt(error)
    variance = np.cumsum(extrapolate(model, np.zeros(0), impulse) ** 2)
    return values + mean, np.minimum(variance, 2 * history.var())


def _bridge(samples: Floats, lost: Mask, gap: slice, order: int) -> Estimate:
    """Cross-fade what each side predicts. A side with nothing to go on has no say."""
    frames = gap.stop - gap.start
    fade = fade_out(frames)
    values, variance, say = np.zeros((3, frames))
    for side, direction in (slice(gap.start), 1), (slice(gap.stop, None), -1):
        unknown = lost[side][::direction]
        if not unknown[-6 * order :].all():
            ahead, error = _continue(samples[side][::direction], unknown, frames, order)
            values += (fade * ahead)[::direction]
            variance += (fade * error)[::direction]
            say += fade[::direction]
    filled = samples.copy()
    filled[gap] = values / np.maximum(say, 1e-300)
    return Estimate(filled, variance / np.maximum(say, 1e-300))


def _with_steady_pitch(plain: Estimate, lost: Mask, piece: slice, frames: int, rounds: int) -> Estimate:
    """Estimate again in a warped time, if the pitch moves. A better fill then shows a better warp."""
    from .warp import steadying_warp

    latest = plain
    for _ in range(_WARP_PASSES):
        warp = steadying_warp(
            latest.filled, (piece.start + piece.stop) // 2, frames // 4 + len(plain.variance)
        )
        if warp is None:
            break
        warped = _from_scene(*warp.apply(latest.filled, lost, piece), frames, rounds)
        filled = plain.filled.copy()
        np.copyto(filled[piece], warp.undo(warped.filled, piece), where=lost[piece])
        latest = Estimate(filled, plain.variance * (warped.variance.sum() / (plain.variance.sum() + 1e-200)))
    return combine([plain, latest], 3.0)


def _pieces(lost: Mask, target: slice, span_frames: int) -> Iterator[tuple[slice, int]]:
    """The target's gaps in groups that fit a span, or alone, with the length of each group's longest."""
    gaps = target.start + runs_of(lost[target])
    while len(gaps):
        count = max(int(np.searchsorted(gaps[:, 1], gaps[0, 0] + span_frames, "right")), 1)
        yield slice(int(gaps[0, 0]), int(gaps[count - 1, 1])), int(np.diff(gaps[:count]).max())
        gaps = gaps[count:]


def _estimate_piece(
    samples: Floats, lost: Mask, piece: slice, longest: int, plan: Plan, spread: Map
) -> Estimate:
    frames, effort = piece.stop - piece.start, plan.effort
    if frames > plan.solved_frames:
        order = int((1024 if effort.rounds else 256) * min(time_scale(plan.rate), 2))
        return _bridge(samples, lost, piece, order)
    room = frames + 2.6 * max(piece.start, len(samples) - piece.stop)
    sizes = plan.scenes(frames, longest, room)[::-1]
    members = spread(lambda size: _from_scene(samples, lost, piece, size, effort.rounds), sizes)
    estimate = combine(list(members), 1.0)
    if effort.thorough and longest >= plan.long_enough_frames:
        return _with_steady_pitch(estimate, lost, piece, sizes[-1], effort.rounds)
    return estimate


def estimate_channel(samples: Floats, lost: Mask, target: slice, plan: Plan, spread: Map = map) -> Estimate:
    """The values of lost `samples` play no part."""
    filled, lost, variance = np.where(lost, 0, samples), lost.copy(), np.zeros(len(samples))
    for piece, longest in () if lost.all() else _pieces(lost, target, plan.span_frames):
        filled, variance[piece] = _estimate_piece(filled, lost, piece, longest, plan, spread)
        lost[piece] = False
    return Estimate(filled, variance[target])
