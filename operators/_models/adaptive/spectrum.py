"""One round of learning a spectrum from a filled signal, for every solver that wants it."""

import numpy as np

from burstmend.operators._dsp.weights import Singles
from burstmend.operators._samples import Floats, Mask

from .evidence import Attempt, gather
from .mixer import Mixer

_MIXER = Mixer.load()


def refined_log_spectrum(
    signal: Floats,
    lost: Mask,
    target: slice,
    log_spectrum: Singles,
    first_log_spectrum: Singles,
    rounds_done: int,
) -> tuple[Singles, float]:
    """A better spectrum, and the log of the error to expect over the error that it implies.

    `signal` is one row or several: filled, tapered, of unit power, and two or three times a power of two
    long. The spectra are those of its latest and its first fill.
    """
    attempt = Attempt(np.atleast_2d(signal), lost, target, log_spectrum, first_log_spectrum)
    opinion = _MIXER.weigh(gather(attempt, rounds_done))
    return opinion.log_spectrum, opinion.log_error_ratio
