"""The compiled inner loops that only live concealment needs. Importing this module loads numba."""

import numpy as np

from .._adaptive.kernels import compiled, dot
from .._samples import Floats

_RIDGE = 1e-13


@compiled
def self_similarity(signal: Floats, frames: int, least_lag: int, most_lag: int) -> Floats:
    """The normalised correlation of the last `frames` with those each lag earlier."""
    start = len(signal) - frames
    last = signal[start:]
    energy = dot(last, last)
    similarity = np.empty(most_lag + 1 - least_lag)
    for lag in range(least_lag, most_lag + 1):
        earlier = signal[start - lag : len(signal) - lag]
        similarity[lag - least_lag] = dot(last, earlier) / np.sqrt(energy * dot(earlier, earlier) + 1e-60)
    return similarity


@compiled
def _rotate(main: Floats, plus: Floats, minus: Floats) -> None:
    """Schur's step: clear the heads of `plus` and `minus`, keeping main² + plus² − minus²."""
    length = np.hypot(main[0], plus[0])
    cosine, sine = main[0] / length, plus[0] / length
    reflection = min(max(minus[0] / length, -1 + 1e-12), 1 - 1e-12)
    shrink = np.sqrt(1 - reflection * reflection)
    grow = 1 / shrink
    for i in range(len(main)):
        turned = cosine * main[i] + sine * plus[i]
        plus[i] = cosine * plus[i] - sine * main[i]
        main[i] = (turned - reflection * minus[i]) * grow
        minus[i] = shrink * minus[i] - reflection * main[i]


@compiled
def lead_in(model: Floats, frames: int, ending: Floats) -> Floats:
    """The likeliest `frames` samples between silence and `ending`, under an autoregressive model.

    Only the prediction errors up to the end of `ending` count. If that is shorter than the model, the normal
    equations are Toeplitz but for one more generator, which Schur's algorithm takes in its stride.
    """
    known = len(ending)
    taps = np.zeros(max(len(model), frames + known + 1))
    taps[: len(model)] = model
    errors, backward = np.empty(known), ending[::-1].copy()
    for i in range(known):
        errors[i] = dot(taps[: i + 1], backward[known - 1 - i :])
    # The unknowns are counted from the last one back.
    main, solution = np.empty(frames), np.empty(frames)
    for i in range(frames):
        main[i] = dot(taps[: known + 1], taps[i : i + known + 1])
        solution[i] = -dot(errors, taps[i + 1 : i + 1 + known])
    main[0] *= 1 + _RIDGE
    main /= np.sqrt(main[0])
    plus, minus = taps[known : known + frames].copy(), main.copy()
    plus[0] = minus[0] = 0.0
    factor, used = np.empty(frames * (frames + 1) // 2), 0
    for i in range(frames):
        column, rest, kept = main[: frames - i], solution[i:], factor[used:]
        _rotate(column, plus[i:], minus[i:])
        value = rest[0] / column[0]
        for j in range(len(column)):
            kept[j] = column[j]
            rest[j] -= value * column[j]
        rest[0] = value
        used += len(column)
    for i in range(frames - 1, -1, -1):
        used -= frames - i
        solution[i] = (solution[i] - dot(solution[i + 1 :], factor[used + 1 :])) / factor[used]
    return solution[::-1].copy()
