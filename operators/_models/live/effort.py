"""How much work a gap gets, and the time scale that the models assume."""

from functools import lru_cache
from typing import NamedTuple

SOUND_RATES = (8000.0, 192000.0)

_FULL_EFFORT_BLOCK_S = 0.01
_OVERHEAD_S = 0.0005  # of a block's period goes to what any loss costs
_AMPLE_SHARE, _VOICE_SHARE = 0.42, 0.3
_CONTEXT_PER_ORDER = 10
# The seconds at full effort, and the fewest and most frames. A short bridge costs less than a second model.
_ORDER, _BRIDGE_ORDER, _BRIDGE = (0.032, 32, 1408), (0.021, 32, 896), (0.04, 256, 1024)


def nominal_rate(rate: float) -> float:
    """A signal sampled far slower or faster than sound is treated like sound played at another speed."""
    return min(max(rate, SOUND_RATES[0]), SOUND_RATES[1])


class Budget(NamedTuple):
    order: int
    bridge_order: int
    bridge_frames: int  # the longest stretch that is interpolated from both sides
    is_ample: bool  # there is time for a second opinion
    allows_voice: bool  # and for a pitch analysis

    @property
    def context_frames(self) -> int:
        return _CONTEXT_PER_ORDER * self.order

    @classmethod
    @lru_cache(maxsize=64)
    def for_block(cls, rate: float, channels: int, block_frames: int) -> "Budget":
        """Costs go with the square of these sizes, and a part is fixed, so they shrink faster than the root.

        Full effort is what a stereo stream can spend in a block of 10 ms.
        """
        spare_s = max(min(block_frames / rate, _FULL_EFFORT_BLOCK_S) - _OVERHEAD_S, 0)
        share = min(spare_s / (_FULL_EFFORT_BLOCK_S - _OVERHEAD_S) * 2 / channels, 1)
        order, bridge_order, bridge_frames = (
            max(round(share**0.9 * min(seconds * nominal_rate(rate), most_frames)), least_frames)
            for seconds, least_frames, most_frames in (_ORDER, _BRIDGE_ORDER, _BRIDGE)
        )
        return cls(order, bridge_order, bridge_frames, share >= _AMPLE_SHARE, share >= _VOICE_SHARE)
