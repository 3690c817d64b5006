"""Which model learns a stream's spectrum."""

from .adaptive import AdaptiveModel
from .contract import Purpose, Quality
from .live import LiveAdaptiveModel


def learned_model(
    rate: float, *, quality: Quality, purpose: Purpose, threads: int, is_complex: bool
) -> AdaptiveModel:
    return AdaptiveModel(rate, quality=quality, purpose=purpose, threads=threads)


def learned_live_model(
    rate: float, channels: int, *, purpose: Purpose, is_complex: bool
) -> LiveAdaptiveModel:
    return LiveAdaptiveModel(rate, channels, purpose=purpose)
