"""Finding dropouts in a stream."""

from .detector import KINDS, Detector

__all__ = ["KINDS", "Detector"]
