"""These names now live in `_dsp.pitch` and `cycle`."""

from burstmend.operators._dsp.pitch import LEAST_PAST_S, LEAST_SIDE_S, find_pitch, follow_pitch

from .cycle import Cycle

__all__ = ["LEAST_PAST_S", "LEAST_SIDE_S", "Cycle", "find_pitch", "follow_pitch"]
