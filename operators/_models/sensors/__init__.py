"""Repairs signals that are not sound: slow readings and complex samples."""

from .live import LiveSensorModel
from .model import SensorModel

__all__ = ["LiveSensorModel", "SensorModel"]
