"""How pairs are stored. No sample is ever zero, so that a zero is an erasure and silence is not."""

import numpy as np

from burstmend.operators._samples import Floats, SampleFormat, Samples

_FLOAT_ZERO = 2.0**-100
_END_MARK_STEP = 2.0**-10  # coarse enough to be read through noise


def wire_format(source: SampleFormat) -> SampleFormat:
    """The source's own depth, but linear and at least 16 bits."""
    if source.is_float:
        return SampleFormat(np.promote_types(source.dtype, np.float32))
    if source.step >= 2.0**-15:
        return SampleFormat(np.dtype(np.int16))
    return SampleFormat(np.dtype(np.int32), 24 if source.step >= 2.0**-23 else None)


def to_wire(pairs: Floats, sample_format: SampleFormat) -> Samples:
    stored = sample_format.from_float(pairs)
    if sample_format.is_float:
        stored[stored == 0] = _FLOAT_ZERO
    else:
        stored += (stored >= 0) * stored.dtype.type(sample_format.step * sample_format.full_scale)
    return stored


def from_wire(stored: Samples, sample_format: SampleFormat) -> Floats:
    """Erased samples come back as NaN."""
    pairs = sample_format.to_float(stored)
    if sample_format.is_float:
        pairs[pairs == _FLOAT_ZERO] = 0
    else:
        pairs -= (pairs > 0) * sample_format.step
    pairs[(stored == 0) | np.isinf(pairs)] = np.nan
    return pairs


def end_mark(padding_frames: int, channels: int) -> Floats:
    """The frame that tells how much of the last hop is padding, for streams whose header cannot."""
    return np.tile([1.0, -1.0], channels // 2) * (padding_frames + 1) * _END_MARK_STEP


def read_end_mark(frame: Floats) -> int | None:
    steps = np.rint(frame / _END_MARK_STEP)
    is_mark = steps[0] >= 1 and np.array_equal(
        steps * _END_MARK_STEP, end_mark(int(steps[0]) - 1, len(frame))
    )
    return int(steps[0]) - 1 if is_mark else None
