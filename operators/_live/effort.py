"""How much work a gap gets, and the time scale that the models assume."""

from typing import NamedTuple

SOUND_RATES = (8000.0, 192000.0)

_FULL_EFFORT_BLOCK_S = 0.01
_ORDER_S, _MOST_ORDER, _LEAST_ORDER = 0.0232, 1024, 32
_CONTEXT_PER_ORDER = 8
_BRIDGE_S, _MOST_BRIDGE_FRAMES = 0.04, 1024


def nominal_rate(rate: float) -> float:
    """A signal sampled far slower or faster than sound is treated like sound played at another speed."""
    return min(max(rate, SOUND_RATES[0]), SOUND_RATES[1])


class Effort(NamedTuple):
    order: int
    context_frames: int
    bridge_frames: int  # the longest stretch that is interpolated from both sides

    @classmethod
    def for_block(cls, rate: float, channels: int, block_frames: int) -> "Effort":
        """A fit costs order × context, so both shrink a little faster than the root of the time allowed."""
        share = min(block_frames / (_FULL_EFFORT_BLOCK_S * rate), 1) * min(2 / channels, 1)
        scale, rate = share**0.6, nominal_rate(rate)
        order = max(round(scale * min(_ORDER_S * rate, _MOST_ORDER)), _LEAST_ORDER)
        bridge_frames = max(round(scale * min(_BRIDGE_S * rate, _MOST_BRIDGE_FRAMES)), _LEAST_ORDER)
        return cls(order, _CONTEXT_PER_ORDER * order, bridge_frames)
