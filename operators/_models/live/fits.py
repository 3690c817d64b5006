"""Spares the costliest step, the fit of a long model, wherever one fit can serve twice."""

import numpy as np

from burstmend.operators._samples import Floats

from .kernels import unit_sized
from .spectrum import Spectrum, fit_past
from .view import View

_LIFETIME_S = 0.005
_LEAST_SHARED_CORRELATION = 0.5
_SEPARATE_ORDER_SHARE = 0.72  # two such fits cost as much as one of the full order


class Fits:
    """A model lasts a few milliseconds, and serves both sides of a stereo pair if they are alike."""

    def __init__(self, rate: float) -> None:
        self._lifetime_frames = _LIFETIME_S * rate
        self._latest: dict[int, tuple[int, Spectrum]] = {}

    def spectrum(self, view: View, past: Floats, order: int) -> Spectrum:
        """`past` is the end of the view's, at unit size."""
        latest = self._latest.get(view.channel)
        if latest and view.position - latest[0] <= self._lifetime_frames:
            return latest[1]
        served = [view.channel]
        if len(view.partner_past) >= len(past):
            other = unit_sized(view.partner_past[-len(past) :].copy())[0]
            agreement = float(past @ other)
            if agreement**2 > _LEAST_SHARED_CORRELATION**2 * (past @ past) * (other @ other):
                past, served = (past + np.sign(agreement) * other) / 2, [view.channel, view.channel ^ 1]
            else:
                order = round(_SEPARATE_ORDER_SHARE * order)
        spectrum = fit_past(past, order)
        self._latest.update(dict.fromkeys(served, (view.position, spectrum)))
        return spectrum
