"""Which model learns a stream's spectrum."""

from .adaptive import AdaptiveModel
from .contract import Purpose, Quality
from .live import LiveAdaptiveModel
from .sensors import LiveSensorModel, SensorModel

_HIGHEST_SLOW_RATE_HZ = 2048  # faster real signals are mostly vibration or sound


def _is_sensor(rate: float, purpose: Purpose, is_complex: bool) -> bool:
    return is_complex or (rate <= _HIGHEST_SLOW_RATE_HZ and purpose == "analysis")


def learned_model(
    rate: float, *, quality: Quality, purpose: Purpose, is_complex: bool
) -> AdaptiveModel | SensorModel:
    if _is_sensor(rate, purpose, is_complex):
        return SensorModel(rate, quality=quality, is_complex=is_complex)
    return AdaptiveModel(rate, quality=quality, purpose=purpose)


def learned_live_model(
    rate: float, channels: int, *, purpose: Purpose, is_complex: bool
) -> LiveAdaptiveModel | LiveSensorModel:
    if _is_sensor(rate, purpose, is_complex):
        return LiveSensorModel(rate, is_complex=is_complex)
    return LiveAdaptiveModel(rate, channels, purpose=purpose)
