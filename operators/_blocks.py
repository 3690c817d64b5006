"""Checks on the arrays that callers hand in."""

from typing import Any

import numpy as np

from ._errors import ParameterError
from ._samples import Mask, SampleFormat, Samples

MAX_CHANNELS = 1024


def as_frames(block: Any, missing: Any = False, channels: int | None = None) -> tuple[Samples, Mask | bool]:
    """A (frames, channels) view of a block, and its losses as a bool or a mask that broadcasts over it."""
    samples = np.asarray(block)
    SampleFormat.from_dtype(samples.dtype)
    if samples.ndim not in (1, 2):
        raise ParameterError(
            f"a block must have the shape (frames, channels) or (frames,), not {samples.shape}"
        )
    frames = samples[:, None] if samples.ndim == 1 else samples
    if frames.shape[1] != channels and not (channels is None and 0 < frames.shape[1] <= MAX_CHANNELS):
        wanted = channels or f"1 to {MAX_CHANNELS} channels"
        raise ParameterError(f"a block must have the shape (frames, {wanted}), not {samples.shape}")
    if missing is None or isinstance(missing, bool):
        lost: Mask | bool = bool(missing)
    else:
        lost = _as_mask(np.asarray(missing), frames.shape)
    if hasattr(block, "mask") and np.ma.is_masked(block):  # the first test spares the import of numpy.ma
        lost = lost | block.mask.reshape(frames.shape)
    return frames, lost


def _as_mask(missing: np.ndarray, shape: tuple[int, ...]) -> Mask | bool:
    if missing.dtype.kind != "b" and (missing.dtype.kind not in "iu" or not np.isin(missing, (0, 1)).all()):
        raise ParameterError(f"missing must be a bool or a boolean mask, not {missing.dtype} values")
    if missing.ndim == 0:
        return bool(missing)
    if missing.shape not in (shape, shape[:1], (shape[0], 1)):
        raise ParameterError(f"missing must have the shape {shape} or {shape[:1]}, not {missing.shape}")
    mask = missing.astype(bool, copy=False)
    return (mask[:, None] if mask.ndim == 1 else mask) if mask.any() else False
