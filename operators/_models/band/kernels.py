"""The compiled inner loops of the window solver. Importing this module loads numba."""

import numpy as np

from burstmend.operators._dsp.compiler import compiled
from burstmend.operators._dsp.kernels import Indices, dot
from burstmend.operators._samples import Floats, Mask

_SURE_MEAN = 9.0  # a mean is an offset once it stands three standard errors from zero


@compiled
def _offset(total: float, squares: float, count: float) -> float:
    mean = total / max(count, 1.0)
    return mean if count > 1 and count * mean * total > _SURE_MEAN * (squares - mean * total) else 0.0


@compiled
def gather(
    samples: Floats, unknown: Mask, first: int, balance: float, flat: Floats, offsets: Floats
) -> tuple[float, int]:
    """Fill `flat` with the frames from `first` on: balanced, without their `offsets`, and zero where unknown.

    Returns the energy and the number of the known samples.
    """
    width = samples.shape[1]
    values = samples.reshape(-1)[width * first :]
    is_unknown = unknown.reshape(-1)[width * first :]
    # Weights in place of branches let the loops use SIMD. The odd samples are the second channel, if any.
    even_sum = odd_sum = even_squares = odd_squares = even_count = odd_count = 0.0
    for i in range(len(flat)):
        is_known = 1.0 - is_unknown[i]
        is_odd = float(i & (width - 1))
        value = is_known * values[i]
        odd_count += is_odd * is_known
        odd_sum += is_odd * value
        odd_squares += is_odd * value * value
        even_count += (1 - is_odd) * is_known
        even_sum += (1 - is_odd) * value
        even_squares += (1 - is_odd) * value * value
    even_offset = _offset(even_sum, even_squares, even_count)
    odd_offset = _offset(odd_sum, odd_squares, odd_count)
    offsets[-1] = odd_offset
    offsets[0] = even_offset
    energy = 0.0
    for i in range(len(flat)):
        value = balance * (values[i] - odd_offset) if i & (width - 1) else values[i] - even_offset
        flat[i] = (1.0 - is_unknown[i]) * value
        energy += flat[i] * flat[i]
    return energy, int(even_count + odd_count)


@compiled
def solve(
    residual_matrix: Floats, rows: Indices, inverse_factor: Floats, probes: Floats, flat: Floats
) -> tuple[float, float]:
    """Solve (I − S) Z = C for these rows of `flat`. Returns Z's peak, and the energy that the probes see."""
    count = len(rows)
    for row in rows:
        flat[row] = 0.0
    right = np.empty(count)
    for i in range(count):
        right[i] = -dot(residual_matrix[rows[i]], flat)
    values = np.zeros(count)
    for i in range(count):
        line = inverse_factor[i]
        halfway = dot(line[: i + 1], right)
        for j in range(i + 1):
            values[j] += halfway * line[j]
    peak = 0.0
    for i in range(count):
        flat[rows[i]] = values[i]
        peak = max(peak, abs(values[i]))
    seen = 0.0
    for i in range(len(probes)):
        seen += dot(probes[i], flat) ** 2
    return peak, seen


@compiled
def scatter(
    flat: Floats,
    rows: Indices,
    error_gains: Floats,
    offsets: Floats,
    first: int,
    start: int,
    stop: int,
    balance: float,
    noise_power: float,
    power: float,
    epsilon: float,
    solution: Floats,
) -> tuple[float, float]:
    """Write the core's values and variances into `solution`, which is (2, frames, width).

    Returns the largest and the mean variance, in f's units.
    """
    width = solution.shape[2]
    largest = 0.0
    total = 0.0
    count = 0
    for i in range(len(rows)):
        frame = first + rows[i] // width
        channel = rows[i] % width
        if start <= frame < stop:
            # ε is rounded. A well determined sample errs by the true noise, an open one by the signal itself.
            openness = min(100 * epsilon * error_gains[i], 1.0)
            variance = error_gains[i] * (noise_power + openness * (epsilon * power - noise_power))
            scale = balance if channel else 1.0
            solution[0, frame, channel] = flat[rows[i]] / scale + offsets[channel]
            solution[1, frame, channel] = variance / scale**2
            largest = max(largest, variance)
            total += variance
            count += 1
    return largest, total / max(count, 1)
