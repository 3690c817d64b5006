"""The compiled inner loops that only live concealment needs. Importing this module loads numba."""

import numpy as np

from burstmend.operators._dsp.kernels import compiled, dot
from burstmend.operators._samples import Floats

_RIDGE = 1e-13
_TINY = 1e-300


@compiled
def unit_sized(samples: Floats) -> tuple[Floats, float, float]:
    """`samples` about their mean and scaled to a peak of 1, with that mean and that size."""
    offset, size, share = 0.0, 0.0, 1 / max(len(samples), 1)
    for i in range(len(samples)):
        offset += share * (samples[i] - samples[0])  # exact for a constant
    offset += samples[0] if len(samples) else 0.0
    unit = samples - offset
    for i in range(len(unit)):
        size = max(size, abs(unit[i]))
    if size < _TINY:
        return unit, offset, 0.0
    unit *= 1 / size
    return unit, offset, size


@compiled
def self_similarity(signal: Floats, frames: int, least_lag: int, most_lag: int) -> Floats:
    """The normalised correlation of the last `frames` with those each lag earlier."""
    start = len(signal) - frames
    last = signal[start:]
    energy = dot(last, last)
    similarity = np.empty(most_lag + 1 - least_lag)
    for lag in range(least_lag, most_lag + 1):
        earlier, product, earlier_energy = signal[start - lag : len(signal) - lag], 0.0, 0.0
        for i in range(frames):
            product += last[i] * earlier[i]
            earlier_energy += earlier[i] * earlier[i]
        similarity[lag - least_lag] = product / np.sqrt(energy * earlier_energy + 1e-60)
    return similarity


@compiled
def power_with_next(spectra: np.ndarray) -> np.ndarray:
    """The summed cross-spectra of half-empty rows with themselves, their empty half holding the next row."""
    own, onward = np.zeros(spectra.shape[1]), np.zeros_like(spectra[0])
    for row in range(len(spectra)):
        for i in range(len(own)):
            own[i] += spectra[row, i].real ** 2 + spectra[row, i].imag ** 2
        for i in range(len(own) if row else 0):
            onward[i] += spectra[row - 1, i].conjugate() * spectra[row, i]
    onward[1::2] *= -1  # a delay of half the row
    return own + onward


@compiled
def _raise_correlations(
    forward: Floats, backward: Floats, delayed: Floats, leaving: float, growth: float, reflection: float
) -> None:
    for i in range(len(forward)):
        ahead, behind = forward[i], growth * (backward[i] - leaving * delayed[i])
        forward[i] = ahead + reflection * behind
        backward[i] = behind + reflection * ahead


@compiled
def _raise_and_apply(
    model: Floats, mirror: Floats, reflection: float, first: Floats, second: Floats, third: Floats
) -> tuple[float, float, float]:
    """Levinson's step, and the products of the new mirrored model with three vectors, in one pass."""
    one = two = three = 0.0
    for i in range(len(model)):
        tap = mirror[i] + reflection * model[i]
        model[i] += reflection * mirror[i]
        mirror[i] = tap
        one, two, three = one + tap * first[i], two + tap * second[i], three + tap * third[i]
    return one, two, three


@compiled
def fading_burg(lags: Floats, newest: Floats, forgetting: float) -> tuple[Floats, float]:
    """Burg's model and error energy when each frame of age multiplies an error's weight by `forgetting`.

    `lags[j]` is the weighted sum of x[t] x[t − j] for j up to order + 1, and `newest` holds as many of the
    last samples, newest first. The errors are never formed, only their correlations with the signal, so
    the cost is order² however long the signal is.
    """
    order, growth = len(lags) - 2, 1 / forgetting
    model, mirror = np.zeros(order + 1), np.zeros(order + 1)
    model[0] = mirror[order] = 1.0
    # Each stage delays the backward error by a frame: its correlations start one place earlier, and its
    # last value is `leaving` the sums.
    forward, backward = lags.copy(), np.concatenate((np.zeros(order), lags))
    delayed = np.concatenate((np.zeros(1), newest))
    newest = delayed[1:]  # one copy less to keep in the cache
    forward_energy = backward_energy = lags[0]
    leaving, cross, head = newest[0], lags[1], lags[1]
    for stage in range(1, order + 1):
        backward_energy = growth * (backward_energy - leaving * leaving)
        if not cross * cross < abs(forward_energy) * backward_energy:  # rounding has used up the rank
            break
        reflection = -2 * cross / (forward_energy + backward_energy)
        backward[order - stage] = forgetting * head
        _raise_correlations(forward, backward[order - stage :], delayed, leaving, growth, reflection)
        forward_energy, backward_energy = (
            forward_energy + reflection * (2 * cross + reflection * backward_energy),
            backward_energy + reflection * (2 * cross + reflection * forward_energy),
        )
        leaving, cross, head = _raise_and_apply(
            model[: stage + 1], mirror[order - stage :], reflection, newest, forward[1:], lags[1:]
        )
    return model, forward_energy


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
