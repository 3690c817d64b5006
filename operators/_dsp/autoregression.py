"""Autoregressive models of the known samples alone: the first fill of a gap, and the sides of a long one."""

import numpy as np

from burstmend.operators._samples import Floats, Mask, runs_of

from .kernels import burg_on_runs

_ERRORS_PER_ORDER = 3.0
_CHANCE_GAIN = 2.5  # white noise seems predictable by less than this many nepers, times order over frames
# Without a noise floor, the model of a perfect tone is too ill-conditioned to carry it across a gap.
_DITHER = 3e-5 * np.random.default_rng(0).normal(size=1 << 15)


def _neighbour_model(samples: Floats, lost: Mask) -> tuple[Floats, float]:
    """A first-order model from how alike successive known samples are, even if no two of them touch."""
    known = samples[~lost]
    power = float(known @ known)
    if len(known) < 2 or power == 0:
        return np.ones(1), power
    pole = max(float(known[1:] @ known[:-1]) / power, 0) ** (1 / np.diff(np.flatnonzero(~lost)).mean())
    return np.array([1, -pole]), power / len(known) * (1 - pole**2)


def fit_known(samples: Floats, lost: Mask, order: int) -> tuple[Floats, float]:
    """A model of at most `order`, and its error power."""
    known, runs = samples[~lost], runs_of(~lost)
    scale = np.sqrt(known @ known / max(len(known), 1))
    if scale == 0:
        return np.ones(1), 0.0
    scaled = (samples / scale + np.resize(_DITHER, len(samples))).astype(np.float32)
    # Weights that fall to zero at both ends keep a tone's phase from biasing its frequency.
    weights = np.sin(np.linspace(0.01, np.pi - 0.01, len(samples), dtype=np.float32)) ** 2
    model, error = burg_on_runs(scaled, weights, runs, order, _ERRORS_PER_ORDER)
    power = burg_on_runs(scaled, weights, runs, 0, _ERRORS_PER_ORDER)[1]
    if error >= power * np.exp(-_CHANCE_GAIN * np.count_nonzero(model[1:]) / len(known)):
        return _neighbour_model(samples, lost)
    return model, error * scale**2
